import { randomBytes } from 'node:crypto';
import { HashSet } from '../../../src/cipher/activity/exposure/hash-set';
import * as blocks from '../../../src/cipher/audit/block';
import { Keyring } from '../../../src/cipher/keyring/keyring';
import { DAY, HOUR } from '../../../src/common/base/time';
import { outcome } from '../../support/http';
import { InProcessStore } from '../../support/in-process';
import { times } from '../../support/resources';
import { storeAsFormat1 } from '../../support/trail';
import { writeHistory } from './history';

let store, server, api;

beforeAll(async () => {
  store = await InProcessStore.create();
  const token = await store.client('app');
  server = await store.serve({ scheduled: false });
  api = server.as(token);
});

afterEach(() => jest.restoreAllMocks());

const exposure = (body, caller = api) => caller.ok('POST', '/audit/exposure', body);
const hashOf = (subject) => server.app.get(Keyring).hashSubject('app', subject);
const iso = (time) => new Date(time).toISOString();
const clientOfApp = async (name, scopes) =>
  server.as(await store.client(name, scopes, '--namespace app'));

test('it counts whom a client read by any route, and nothing that it was refused or only wrote', async () => {
  const leaked = await clientOfApp('leak_d', 'encrypt,decrypt,lease');
  const lookalike = await clientOfApp('leaked', 'decrypt');
  const [ann, bob, cy, nobody] = await api.encryptAll(
    ['ann', 'bob', 'cy', undefined].map((subject) => ({ data: 'x', subject })),
  );
  await leaked.decryptAll([ann, ann, nobody, { ...bob, aad: 'wrong' }]);
  await lookalike.decrypt(cy, { actor: 'leak_d' });
  const items = ['ann', 'dee', 'dee', 'dee'].map((subject) => ({ data: 'x', subject }));
  const { results } = await api.ok('POST', '/seal', { items });
  await leaked.ok('POST', '/open', { items: results });
  await leaked.ok('POST', '/leases', { items: [{ subject: 'eve' }] });
  await leaked.encrypt('x', { subject: 'fay' });
  await api.ok('POST', '/shred', { subject: 'ann' });

  const subjects = ['fay', 'eve', 'dee', 'cy', 'bob', 'ann', 'ann ', 'eve'];
  expect(await exposure({ client: 'leak_d', subjects })).toEqual({
    ...{ subjects: 3, values: 7, leases: 1, withoutSubject: 1 },
    matches: ['eve', 'dee', 'ann'],
    trailStartsAt: expect.stringMatching(/Z$/),
  });
  const stranger = server.as(await store.client('stranger'));
  const nothing = { subjects: 0, values: 0, withoutSubject: 0, matches: [] };
  expect(await exposure({ client: 'leak_d', subjects }, stranger)).toMatchObject(nothing);
  expect(await api.audit({ operation: 'audit.exposure' })).toMatchObject([
    { client: 'app', outcome: 'ok', target: 'leak_d .. (8)' },
  ]);
});

test('the period includes its start and not its end, in both formats of the trail', async () => {
  const start = Date.now() - DAY;
  const reads = (prefix) =>
    times(90, (n) => ({ at: start + (n >> 1), client: 'timed', subjectHash: hashOf(prefix + n) }));
  await storeAsFormat1(store, (await writeHistory(server.app, reads('old'))).toString('hex'));
  await writeHistory(server.app, reads('new'));
  const subjects = ['old', 'new'].flatMap((prefix) => [1, 2, 87, 88].map((n) => prefix + n));
  const period = { from: iso(start + 1), to: iso(start + 44) };
  expect(await exposure({ client: 'timed', ...period, subjects })).toMatchObject({
    ...{ subjects: 172, values: 172 },
    matches: ['old2', 'old87', 'new2', 'new87'],
  });
});

test("an API client's reveals through the user service are its reads", async () => {
  const desk = server.as(await store.client('desk', 'users:write,users:reveal'));
  const user = { username: 'li', password: 'a long password', name: '李四' };
  const { id } = await desk.ok('POST', '/users', { ...user, idcard: '11010519491231002X' });
  const auditor = server.as(await store.client('users-auditor', 'audit', '--namespace users'));
  const matches = async () => (await exposure({ client: 'desk', subjects: [id] }, auditor)).matches;
  expect(await matches()).toEqual([]);
  await desk.ok('POST', `/users/${id}/reveal`, { reason: 'a call' });
  expect(await matches()).toEqual([id]);
});

test('a long trail is read a little at a time, and once for all parts of a list', async () => {
  const reader = await clientOfApp('busy', 'decrypt');
  const start = Date.now() - HOUR;
  await writeHistory(
    server.app,
    times(210, (n) => ({
      at: start + n,
      client: 'busy',
      count: 100,
      subjectHash: hashOf(`p${n}`),
    })),
  );
  const real = blocks.visitSubjects;
  let [total, most, inThisTurn, next] = [0, 0, 0];
  jest.spyOn(blocks, 'visitSubjects').mockImplementation((...given) => {
    total++;
    most = Math.max(most, ++inThisTurn);
    return real(...given);
  });
  (function turn() {
    inThisTurn = 0;
    next = setImmediate(turn);
  })();
  const first = await exposure({ client: 'busy', subjects: times(10_000, (n) => `p${n}`) });
  clearImmediate(next);
  expect(first).toMatchObject({ subjects: 210, values: 21_000 });
  expect(first.matches).toEqual(times(210, (n) => `p${n}`));
  expect(most).toBeLessThanOrEqual(20);

  total = 0;
  await reader.decryptAll(
    await api.encryptAll(['p1', 'late'].map((subject) => ({ data: 'x', subject }))),
  );
  for (let round = 0; round < 2; round++)
    expect(await exposure({ client: 'busy', subjects: ['late', 'p7', 'q'] })).toMatchObject({
      ...{ subjects: 211, values: 21_002 },
      matches: ['late', 'p7'],
    });
  expect(total).toBeLessThan(10);
  expect(await exposure({ client: 'busy', to: iso(start + 5) })).toMatchObject({ subjects: 5 });
});

test('it needs the scope audit, and names a bad field', async () => {
  const reader = await clientOfApp('reader', 'decrypt');
  expect(outcome(await reader.post('/audit/exposure', { client: 'app' }))).toBe('403 forbidden');
  expect(await api.audit({ client: 'reader' })).toMatchObject([
    { operation: 'audit.exposure', outcome: 'forbidden' },
  ]);
  for (const [body, field, status = 400] of [
    [{ client: undefined }, 'client'],
    [{ client: '%' }, 'client'],
    [{ from: '2030-01-02', to: '2030-01-01' }, 'to'],
    [{ from: 'yesterday' }, 'from'],
    [{ subjects: 'ann' }, 'subjects'],
    [{ subjects: ['ann', 7] }, 'subjects[1]'],
    [{ subjects: [' '] }, 'subjects[0]'],
    [{ subjects: ['\ud800'] }, 'subjects[0]'],
    [{ subjects: ['x'.repeat(257)] }, 'subjects[0]'],
    [{ subjects: times(10_001, String) }, 'subjects', 413],
  ])
    expect((await api.post('/audit/exposure', { client: 'app', ...body })).body).toMatchObject({
      status,
      field,
    });
});

test('the set of hashes keeps each once as it grows', () => {
  const [set, bytes] = [new HashSet(), randomBytes(16 * 40_000)];
  bytes.fill(0, 0, 16);
  for (const n of times(60_000, (n) => n % 30_000)) set.add(bytes, 16 * n);
  expect(set.size).toBe(30_000);
  expect(times(40_000, (n) => set.has(bytes, 16 * n)).lastIndexOf(true)).toBe(29_999);
  expect(times(40_000, (n) => set.has(bytes, 16 * n)).indexOf(false)).toBe(30_000);
});
