import { outcome } from '../support/http';
import { InProcessStore } from '../support/in-process';
import { eventually, times } from '../support/resources';

let store, server, api;

beforeAll(async () => ({ store, server, api } = await InProcessStore.running()));

const keyOf = async (more, as = api) =>
  (await as.ok('POST', '/encrypt', { data: 'x', ...more })).cipherId;
const check = async (items, as = api) =>
  (await as.ok('POST', '/subjects/check', { items })).results;
const forAnn = (cipherIds) => cipherIds.map((cipherId) => ({ cipherId, subject: 'ann' }));
async function caller(...args) {
  const own = server.as(await store.client(...args));
  await eventually(() => own.ok('GET', '/whoami'));
  return own;
}

test('each key is compared with its own subject, in order', async () => {
  const stranger = await caller('stranger', undefined, '--namespace other');
  const [own, shredded] = [await keyOf({ subject: 'ann' }), await keyOf({ subject: 'ann' })];
  await api.ok('POST', '/shred', { cipherIds: [shredded] });
  const others = [await keyOf({ subject: 'Ann' }), await keyOf({})];
  const unknown = [await keyOf({ subject: 'ann' }, stranger), 'no id', 7];
  expect(await check(forAnn([own, ...others, shredded, ...unknown, own]))).toEqual([
    'ok',
    ...times(2, () => 'other_subject'),
    'key_destroyed',
    ...times(3, () => 'key_not_found'),
    'ok',
  ]);
  expect([await check([]), await check(forAnn(['no id']))]).toEqual([[], ['key_not_found']]);
});

test('a key that has expired, or waits in an undo window, no longer tells whose it was', async () => {
  await store.json('namespace set careful --undo-window 1d');
  const careful = await caller('careful', undefined, '--namespace careful');
  const keys = [
    await keyOf({ subject: 'ann' }, careful),
    await keyOf({ subject: 'ann', ttlSeconds: 1 }, careful),
  ];
  await careful.ok('POST', '/shred', { cipherIds: [keys[0]] });
  await eventually(async () =>
    expect(await check(forAnn(keys), careful)).toEqual(['key_destroyed', 'key_destroyed']),
  );
});

test('it needs decrypt or shred, and each call is on record without its subjects', async () => {
  const items = forAnn([await keyOf({ subject: 'ann' }), 'no id']);
  const outcomes = [];
  for (const [name, scopes] of [
    ['reader', 'decrypt'],
    ['eraser', 'shred'],
    ['writer', 'encrypt,index'],
  ])
    outcomes.push(
      outcome(
        await (await caller(name, scopes, '--namespace app')).post('/subjects/check', { items }),
      ),
    );
  expect(outcomes).toEqual(['200', '200', '403 forbidden']);
  const trail = await api.ok('GET', '/audit?operation=subject.check&limit=3');
  expect(trail.items).toMatchObject([
    { client: 'writer', outcome: 'forbidden' },
    { client: 'eraser', outcome: 'ok', target: '2 keys' },
    { client: 'reader', outcome: 'ok', target: '2 keys' },
  ]);
  expect(JSON.stringify(trail)).not.toContain('"ann"');
});

test.each([
  ['no subject', [{ cipherId: 'a' }], '400 invalid_request'],
  ['an empty subject', [{ cipherId: 'a', subject: '' }], '400 invalid_request'],
  ['an unknown field', [{ cipherId: 'a', subject: 'a', aad: '' }], '400 invalid_request'],
  ['1,001 items', forAnn(times(1001, String)), '413 too_large'],
])('it refuses %s', async (_what, items, expected) => {
  expect(outcome(await api.post('/subjects/check', { items }))).toBe(expected);
});
