import { openApplication } from '../../support/application';
import { Namespaces } from '../../../src/cipher/erasure/namespaces';
import { WaitingShreds } from '../../../src/cipher/erasure/waiting-shreds';
import { KeyRotation } from '../../../src/cipher/maintenance/key-rotation';
import { outcome } from '../../support/http';
import { InProcessStore } from '../../support/in-process';
import { eventually, sleep, times } from '../../support/resources';
import { idBytes } from '../../support/store';
import { base64, refusal, vaultCaller } from '../transit/vault-caller';

const GONE = '410 key_destroyed';
const origin = { namespace: null, client: '(cli)', requestId: 'test' };
let store, server, api, app;

beforeAll(async () => {
  ({ store, server, api } = await InProcessStore.running());
  await store.json('namespace set app --undo-window 7d');
  app = await openApplication(store);
});

const shred = (body, requestId?) =>
  api.post('/shred', body, requestId && { 'x-request-id': requestId });
const undo = (selection, namespace = 'app') =>
  app.get(WaitingShreds).undo(origin, namespace, selection);
const rowOf = async ({ cipherId }) =>
  (await store.sql('keys', 'SELECT * FROM record_keys WHERE id = ?', [idBytes(cipherId)]))[0];
const states = async (sealed) =>
  (await api.decryptAll(sealed)).map(({ data, error }) => data ?? error.code);

test('a shred answers as ever, is listed, and is undone whole and on record', async () => {
  const sealed = await api.encryptAll(
    times(600, () => ({ data: 'x', subject: 'ann', ttlSeconds: 3600 })),
  );
  const before = await rowOf(sealed[0]);
  expect((await shred({ subject: 'ann' }, 'mistake')).body).toEqual({ shredded: 600 });
  expect(new Set(await states(sealed))).toEqual(new Set(['key_destroyed']));
  expect((await api.ok('POST', '/subjects/keys', { subject: 'ann' })).items).toEqual([]);

  const { waiting } = await store.json('erasure list');
  expect(waiting).toMatchObject([
    { namespace: 'app', client: 'app', requestId: 'mistake', keys: 600 },
  ]);
  expect(Date.parse(waiting[0].destroyAt) - Date.parse(waiting[0].shreddedAt)).toBe(7 * 86_400_000);
  expect(await store.json('erasure undo --namespace app --subject ann')).toEqual({ restored: 600 });
  expect(new Set(await states(sealed))).toEqual(new Set(['x']));
  expect(await rowOf(sealed[0])).toEqual(before);
  expect(await api.audit({ cipherId: sealed[0].cipherId, operation: 'erasure.undo' })).toHaveLength(
    1,
  );
  expect(await api.audit({ operation: 'namespace.set' })).toHaveLength(1);
});

test('an undo takes only its request, or its client since its time, in its namespace', async () => {
  const sealed = await api.encryptAll(['a', 'b', 'c'].map((data) => ({ data })));
  await shred({ cipherIds: [sealed[0].cipherId] }, 'first');
  await shred({ cipherIds: [sealed[1].cipherId] }, 'second');
  await sleep(5);
  const since = Date.now();
  await shred({ cipherIds: [sealed[2].cipherId] });
  expect([
    await undo({ requestId: 'first' }, 'other'),
    await undo({ client: 'other', since }),
  ]).toEqual([0, 0]);
  expect([await undo({ requestId: 'first' }), await undo({ client: 'app', since })]).toEqual([
    1, 1,
  ]);
  expect(await states(sealed)).toEqual(['a', 'key_destroyed', 'c']);
});

test('transit neither opens nor rewraps a waiting key', async () => {
  const [vault, context] = [vaultCaller(server.url, api.token), base64('fay')];
  const ciphertext = await vault.encrypt('orders', 'x', { context });
  expect((await shred({ subject: `orders/${context}` })).body).toEqual({ shredded: 1 });
  for (const route of ['decrypt', 'rewrap'])
    expect(refusal(await vault.write(`${route}/orders`, { ciphertext, context }))).toBe(
      '400 key_destroyed',
    );
  expect(await undo({ subject: `orders/${context}` })).toBe(1);
  expect(await vault.read('orders', ciphertext, { context })).toBe('x');
});

test('a waiting key outlasts rotation, repeated shreds and the end of the setting', async () => {
  const sealed = await api.encryptAll([
    { data: 'x', subject: 'bob' },
    { data: 'y', subject: 'bob', ttlSeconds: 3600 },
  ]);
  await shred({ subject: 'bob' });
  await app.get(Namespaces).set(origin, 'app', { undoWindowSeconds: 0 });
  for (const body of [{ subject: 'bob' }, { cipherIds: sealed.map(({ cipherId }) => cipherId) }])
    expect((await shred({ ...body, strict: true })).body).toEqual({ shredded: 0 });
  await app.get(Namespaces).set(origin, 'app', { undoWindowSeconds: 3600 });
  const rotation = await app.get(KeyRotation).rotate(origin, { expect() {}, advance() {} });
  expect(rotation).toMatchObject({ destroyedVersions: [1], damaged: [] });
  const checked = await store.count('keys', 'record_keys WHERE wrapped_key IS NOT NULL');
  expect(await store.json('keys verify')).toMatchObject({ checked, damagedCount: 0 });
  expect(await states(sealed)).toEqual(['key_destroyed', 'key_destroyed']);
  expect(await undo({ subject: 'bob' })).toBe(2);
  expect(await states(sealed)).toEqual(['x', 'y']);
});

test("a waiting key outlasts its TTL, and the first release's queries pass it by", async () => {
  const [sealed, witness] = await api.encryptAll(
    ['cat', 'dan'].map((subject) => ({ data: 'x', subject, ttlSeconds: 2 })),
  );
  const before = await rowOf(sealed);
  await shred({ subject: 'cat' });
  await eventually(async () => expect((await rowOf(witness)).wrapped_key).toBeNull());
  expect((await rowOf(sealed)).wrapped_key).toEqual(before.wrapped_key);
  const inReach =
    'record_keys WHERE id = ? AND (destroyed_at IS NULL OR expires_at <= ? OR subject_hash = ?)';
  expect(await store.count('keys', inReach, [before.id, Date.now(), before.subject_hash])).toBe(0);
  expect(await undo({ subject: 'cat' })).toBe(1);
  expect(outcome(await api.decrypt(sealed))).toBe(GONE);
  await eventually(async () => expect((await rowOf(sealed)).wrapped_key).toBeNull());
});

test('when the window ends the key is destroyed, and nothing brings it back', async () => {
  await app.get(Namespaces).set(origin, 'app', { undoWindowSeconds: 1 });
  const sealed = await api.encrypt('x', { subject: 'eve' });
  await shred({ subject: 'eve' });
  await eventually(async () => expect((await rowOf(sealed)).wrapped_key).toBeNull());
  const columns = Object.entries(await rowOf(sealed)).filter(([, value]) => value !== null);
  expect(columns.map(([name]) => name)).toEqual(['id', 'namespace', 'destroyed_at']);
  await expect(store.json('erasure undo --namespace app --subject eve')).rejects.toThrow(
    /window has ended/,
  );
  expect(await api.audit({ subject: 'eve', operation: 'erasure.destroy' })).toHaveLength(1);
  expect(outcome(await shred({ subject: 'eve', strict: true }))).toBe('404 key_not_found');
});

test('--require-subject refuses a whole batch, names the item, and keeps the window', async () => {
  await store.json('namespace set app --require-subject');
  const answer = await api.post('/encrypt/batch', {
    items: [{ data: 'x', subject: 'a' }, { data: 'x' }],
  });
  expect([outcome(answer), answer.body.field]).toEqual(['400 invalid_request', 'items[1].subject']);
  expect(outcome(await api.post('/encrypt', { data: 'x', subject: 'a' }))).toBe('200');
  expect((await store.json('namespace list')).namespaces).toEqual([
    { name: 'app', undoWindowSeconds: 1, requireSubject: true, clients: ['app'] },
  ]);
});

test('the namespace users gets no window, and still makes its secrets if it requires a subject', async () => {
  const set = (changes) => app.get(Namespaces).set(origin, 'users', changes);
  await expect(set({ undoWindowSeconds: 60 })).rejects.toThrow(/no undo window/);
  await set({ requireSubject: true });
  await sleep(1500);
  expect(outcome(await server.as().post('/auth/login', { username: 'a', password: 'b' }))).toBe(
    '401 unauthenticated',
  );
});

if (DIALECT === 'sqlite')
  test.each([
    ['namespace set app --undo-window 91d', /up to 90 days/],
    ['namespace set app --undo-window 7', /with a unit/],
    ['erasure undo --namespace app --client app', /--client with --since/],
  ])('"%s" is refused', (args, cause) => expect(store.json(args)).rejects.toThrow(cause));
