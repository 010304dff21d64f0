import { times } from '../support/resources';
import { opened, startRelay, startService } from './sealed/service';

let store, server, connect, client;

beforeAll(async () => {
  ({ store, server, connect } = await startService());
  await store.json('namespace set app --undo-window 1d');
  client = connect('app');
});

const sealFor = (subjects, category) =>
  client.seal(subjects.map((subject) => ({ data: 'x', subject, category })));

test('shredSubjects takes any number, and one undo reverses it', async () => {
  const subjects = times(1002, (at) => `tenant/${at}`);
  const values = await sealFor([subjects[0], subjects[1001]]);
  const results = await client.shredSubjects(subjects, { close: true });
  expect(results).toEqual(subjects.map((_, at) => ({ shredded: at % 1001 === 0 ? 1 : 0 })));
  expect(await opened(client, values)).toEqual(['key_destroyed', 'key_destroyed']);
  await store.json(`erasure undo --namespace app --request-id ${results.requestId}`);
  expect(await opened(client, [...values, ...(await sealFor([subjects[500]]))])).toEqual([
    'x',
    'x',
    'x',
  ]);
});

test('shredSubjects erases no more than was asked', async () => {
  const values = [...(await sealFor(['1'], 'health')), ...(await sealFor(['1', '7']))];
  for (const call of [
    () => client.shredSubjects('17'),
    () => client.shredSubjects(['1'], { categories: 'health' }),
  ])
    await expect(call()).rejects.toMatchObject({ code: 'invalid_request' });
  await client.shredSubjects(['1'], { category: 'health' });
  expect(await opened(client, values)).toEqual(['key_destroyed', 'x', 'x']);
});

test('a hold refuses shreds until it is released', async () => {
  await sealFor(['held', 'free']);
  const { id } = await client.withContext({ actor: 'counsel' }, () =>
    client.placeHold({ subject: 'held', reason: 'case 12' }),
  );
  expect((await client.holds({ subject: 'held' })).items).toMatchObject([
    { id, reason: 'case 12' },
  ]);
  expect((await client.audit({ subject: 'held', operation: 'hold' })).items).toMatchObject([
    { actor: 'counsel' },
  ]);
  await expect(client.shred({ subject: 'held' })).rejects.toMatchObject({ code: 'subject_held' });
  expect(await client.shredSubjects(['held', 'free'])).toMatchObject([
    { error: { code: 'subject_held' } },
    { shredded: 1 },
  ]);
  await client.releaseHold({ id, reason: 'settled' });
  expect(await client.shred({ subject: 'held' })).toBe(1);
});

test('a hold whose answer was lost is not placed twice', async () => {
  const relay = await startRelay(server.url);
  relay.isDown = true;
  const own = connect('app', { url: relay.url, retries: 1 });
  await expect(own.placeHold({ subject: 'a', reason: 'b' })).rejects.toThrow();
  await expect(own.holds()).rejects.toThrow();
  expect(relay.requests.map(({ path }) => path)).toEqual([
    '/holds',
    '/holds/search',
    '/holds/search',
  ]);
});

test.each([false, true])(
  'with local: %s, a closed subject gets no value until it is reopened',
  async (local) => {
    const own = connect('kept', { local });
    const subject = `closed/${local}`;
    const seal = () => own.seal([{ data: 'x', subject }]);
    await seal();
    await own.shred({ subject, close: true });
    await expect(seal()).rejects.toMatchObject({ code: 'subject_closed' });
    expect([await own.reopenSubject({ subject }), await own.reopenSubject({ subject })]).toEqual([
      true,
      false,
    ]);
    expect(await opened(own, await seal())).toEqual(['x']);
  },
);

test('exposure takes any number of subjects', async () => {
  const token = await store.client('leaked', 'decrypt', '--namespace app');
  const subjects = times(10_002, (at) => `person/${at}`);
  const read = [subjects[3], subjects[10_001]];
  const reader = connect('app', { token });
  const values = await sealFor([...read, 'unlisted']);
  await reader.withContext({ actor: 'mallory' }, () => opened(reader, values));
  expect(await client.exposure({ client: 'leaked', subjects })).toMatchObject({
    subjects: 3,
    values: 3,
    matches: read,
  });
  expect((await client.exposure({ client: 'leaked' })).matches).toEqual([]);
  expect((await client.audit({ actor: 'mallory' })).items).toHaveLength(3);
});
