import { inspect } from 'node:util';
import { keyIdIn } from '../../support/decryptor';
import { times } from '../../support/resources';
import { opened, startRelay, startService } from './service';

let store, server, connect;

beforeAll(async () => ({ store, server, connect } = await startService()));
afterEach(() => jest.restoreAllMocks());

async function relayed(name, options) {
  const relay = await startRelay(server.url);
  const local = connect(name, { url: relay.url, local: true, ...options });
  const sealFor = (...subjects) => local.seal(subjects.map((subject) => ({ data: 'x', subject })));
  return { relay, local, sealFor, remote: connect(name) };
}

test('either mode opens what the other sealed, and the service sees no value or AAD', async () => {
  const { relay, local, remote } = await relayed('app');
  const inputs = [
    { data: '\ufeffsecret 朱晔', subject: 'ann', aad: 'hidden' },
    { data: '', subject: 'ann', category: 'health' },
    { data: '/wA=', encoding: 'base64', subject: 'bob', aad: '/g==', aadEncoding: 'base64' },
    ...times(1100, (at) => ({ data: `secret ${at}`, subject: `many/${at}` })),
  ];
  for (const [sealer, opener] of [
    [local, remote],
    [remote, local],
  ]) {
    const items = (await sealer.seal(inputs)).map((sealed, at) => {
      const { aad, aadEncoding, encoding } = inputs[at];
      return { sealed, aad, aadEncoding, encoding };
    });
    expect(await opener.open(items)).toEqual(inputs.map(({ data }) => ({ data })));
  }
  expect(relay.requests.map(({ path }) => path)).toEqual(times(4, () => '/leases'));
  expect(JSON.stringify(relay.requests)).not.toMatch(/secret|hidden|fk1/);
});

test('both modes refuse the same inputs, with the same code and field', async () => {
  const { local, remote } = await relayed('app');
  const fine = { data: 'x', subject: 'ann' };
  const binary = { data: '/w==', encoding: 'base64', subject: 'ann' };
  const [sealed, ofBytes, erased] = await remote.seal([fine, binary, { ...fine, subject: 'gone' }]);
  const [foreign] = await connect('kept').seal([fine]);
  await remote.shred({ subject: 'gone' });
  const badAads = [
    { aad: null },
    { aad: 7 },
    { aad: '\udfff' },
    { aad: 'é'.repeat(4097) },
    { add: 'misspelt' },
    { aad: 'a$==', aadEncoding: 'base64' },
    { aadEncoding: 'hex' },
    { encoding: 'hex' },
  ];
  const badSeals = [
    ...badAads,
    ...[undefined, null, 7, '\ud800', 'x'.repeat(2 ** 20 + 1)].map((data) => ({ data })),
    ...[undefined, 7, '', ' ', 'x'.repeat(257)].map((subject) => ({ subject })),
    ...[null, '', 'two words'].map((category) => ({ category })),
    { data: 'aGVsbG8=junk', encoding: 'base64' },
  ];
  const badValues = [undefined, 7, '', `${sealed}=`, `fk1.${'A'.repeat(1_400_000)}`];
  const badOpens = [
    ...badAads,
    { aad: 'wrong' },
    ...[...badValues, ofBytes, erased, foreign].map((sealed) => ({ sealed })),
  ];
  const calls = [
    ...badSeals.map((bad) => (client) => client.seal([fine, fine, { ...fine, ...bad }])),
    ...badOpens.map((bad) => (client) => client.open([{ sealed }, { sealed, ...bad }])),
    (client) => client.seal([null]),
    (client) => client.open([sealed]),
  ];
  const refusalOf = (call) =>
    call.then(
      (results) => [results[0].data, results[1].error.code],
      ({ code, field }) => [code, field],
    );
  for (const call of calls)
    expect(await refusalOf(call(local))).toEqual(await refusalOf(call(remote)));
});

test('without a lease time a key serves one call, which is on record under its actor', async () => {
  const { local, remote, sealFor } = await relayed('app');
  const values = await sealFor('once', 'once');
  await local.withContext({ actor: 'nurse' }, () => opened(local, values));
  expect((await remote.audit({ subject: 'once' })).items).toMatchObject([
    { operation: 'lease', actor: 'nurse' },
    { operation: 'lease', actor: null },
  ]);
  await remote.shred({ subject: 'once' });
  expect(await opened(local, values)).toEqual(['key_destroyed', 'key_destroyed']);
});

test('a refused lease seals nothing', async () => {
  const token = await store.client('narrow', 'lease', '--namespace app --categories contact');
  const { local } = await relayed('app', { token });
  const items = ['contact', 'health'].map((category) => ({ data: 'x', subject: 'a', category }));
  await expect(local.seal(items)).rejects.toMatchObject({ code: 'forbidden', field: 'items[1]' });
});

test.each([
  ['too few keys', (answer) => ({ ...answer, results: [] })],
  ['a short key', ({ results: [lease] }) => ({ results: [{ ...lease, key: 'AAAA' }] })],
  ['a bad id', ({ results: [lease] }) => ({ results: [{ ...lease, keyId: '7' }] })],
])('an answer with %s seals nothing', async (_fault, edit) => {
  const { relay, sealFor } = await relayed('kept');
  relay.edit = edit;
  await expect(sealFor('ann')).rejects.toMatchObject({ code: 'bad_response' });
});

describe('with a lease time', () => {
  test.each([
    ['steady', performance],
    ['wall', Date],
  ])('keys last through an outage, until the %s clock ends them', async (_name, clock) => {
    const { relay, local, remote, sealFor } = await relayed('kept');
    const others = await remote.seal([{ data: 'y', subject: 'read only' }]);
    await Promise.all([sealFor('ann'), opened(local, others)]);
    relay.isDown = true;
    const started = clock.now();
    const now = jest.spyOn(clock, 'now').mockReturnValue(started + 400_000);
    expect(await opened(local, [...(await sealFor('ann')), ...others])).toEqual(['x', 'y']);
    await expect(sealFor('stranger')).rejects.toMatchObject({ code: 'unavailable' });
    now.mockReturnValue(started + 600_000);
    await expect(sealFor('ann')).rejects.toMatchObject({ code: 'unavailable' });
    await expect(opened(local, others)).rejects.toMatchObject({ code: 'unavailable' });
  });

  test('only so many keys are kept, and none can be printed', async () => {
    const { relay, local, sealFor } = await relayed('kept', { maxLeasedKeys: 2 });
    expect(await opened(local, await sealFor('a', 'b', 'c'))).toEqual(['x', 'x', 'x']);
    await sealFor('d', 'e');
    relay.isDown = true;
    await sealFor('d', 'e');
    for (const subject of ['a', 'b', 'c']) await expect(sealFor(subject)).rejects.toThrow();
    expect(inspect(local, { depth: 9, showHidden: true })).not.toMatch(/Buffer|secret/);
  });

  test.each([
    ['subject', (client, subject) => client.shred({ subject })],
    ['category', (client, subject) => client.shred({ subject, category: 'default' })],
    ['key', (client, _, value) => client.shred({ cipherIds: [keyIdIn(value).toUpperCase()] })],
    ['list of subjects', (client, subject) => client.shredSubjects(['other', subject])],
    ['subject, by request()', (client, subject) => client.request('/shred', { subject })],
  ])('its own shred of a %s drops that key at once, and spares others', async (subject, shred) => {
    const { relay, local, sealFor } = await relayed('kept');
    const reader = connect('kept', { local: true });
    const [value] = await sealFor(subject, 'spared');
    await opened(reader, [value]);
    for (const client of [local, reader]) {
      await shred(client, subject, value);
      expect(await opened(client, [value])).toEqual(['key_destroyed']);
    }
    expect(await opened(reader, await sealFor(subject))).toEqual(['x']);
    relay.isDown = true;
    await sealFor('spared');
  });

  test("after another's shred it still seals, and that value is erased too", async () => {
    const { local, remote, sealFor } = await relayed('kept');
    await sealFor('late');
    await remote.shred({ subject: 'late' });
    const values = await sealFor('late');
    expect([await opened(local, values), await opened(remote, values)]).toEqual([
      ['x'],
      ['key_destroyed'],
    ]);
  });

  test('a key that was on its way during its own shred is not kept', async () => {
    const { relay, local, sealFor } = await relayed('kept');
    const [held, sealing] = [relay.hold('answer /leases'), sealFor('overtaken')];
    const release = await held;
    await local.shred({ subject: 'overtaken' });
    release();
    expect(await opened(local, await sealing)).toEqual(['key_destroyed']);
  });

  test('nor is one that was leased while its own shred was on its way', async () => {
    const { relay, local, sealFor } = await relayed('kept');
    const [held, shredding] = [relay.hold('request /shred'), local.shred({ subject: 'slow' })];
    const release = await held;
    const values = await sealFor('slow');
    release();
    await shredding;
    expect(await opened(local, values)).toEqual(['key_destroyed']);
  });

  test('a shred whose answer is lost drops the keys, and so does close()', async () => {
    const { relay, local, sealFor } = await relayed('kept');
    const values = await sealFor('lost');
    await sealFor('closing');
    relay.edit = () => 'garbled';
    await expect(local.shred({ subject: 'lost' })).rejects.toMatchObject({ code: 'bad_response' });
    relay.edit = (answer) => answer;
    expect(await opened(local, values)).toEqual(['key_destroyed']);
    local.close();
    relay.isDown = true;
    await expect(sealFor('closing')).rejects.toThrow();
  });
});
