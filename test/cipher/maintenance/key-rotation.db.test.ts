import { openApplication } from '../../support/application';
import { CipherService } from '../../../src/cipher/cipher.service';
import { KeyRotation } from '../../../src/cipher/maintenance/key-rotation';
import { outcome } from '../../support/http';
import { eventually, times } from '../../support/resources';
import { idBytes, Store } from '../../support/store';

let store, server, api;

beforeAll(async () => ({ store, server, api } = await Store.running()));

const versions = async () => (await store.json('keys status')).versions;
const wrappingKeys = () =>
  store.sql('keys', "SELECT * FROM keyring_keys WHERE purpose = 'wrapping' ORDER BY version");

async function fill(thousands) {
  const sealed = [];
  for (let count = 0; count < thousands; count++)
    sealed.push(...(await api.encryptAll(times(1000, () => ({ data: 'x', aad: 'a' })))));
  return sealed;
}

/** Starts a rotation and waits until it is in the middle of its work. */
async function rotationUnderWay() {
  const [old] = await wrappingKeys();
  const rotation = store.launch('keys rotate --json');
  await eventually(async () =>
    expect(
      await store.count('keys', 'record_keys WHERE wrapping_key_id <> ?', [old.id]),
    ).toBeGreaterThan(0),
  );
  return rotation;
}

test('under live traffic, no request fails, no ciphertext changes, and no shred is undone', async () => {
  const sealed = await fill(8);
  const rotation = store.launch('keys rotate --json');
  let isRotating = true;
  void rotation.finished.then(() => (isRotating = false));
  const [written, shredded] = [[], []];
  await Promise.all(
    times(4, async (worker) => {
      for (let index = worker; isRotating; index = (index + 52) % 4000) {
        written.push(await api.encrypt('x', { aad: 'a' }));
        expect(outcome(await api.decrypt(sealed[2 * index], { aad: 'a' }))).toBe('200');
        shredded.push(sealed[2 * index + 1]);
        await api.ok('POST', '/shred', { cipherIds: [shredded.at(-1).cipherId] });
      }
    }),
  );
  const { status, stdout, stderr } = await rotation.finished;
  expect([status, JSON.parse(stdout)]).toMatchObject([0, { version: 2, destroyedVersions: [1] }]);
  expect(stderr).toMatch(/100% \| \d+\/\d+ keys/);
  expect(stderr).not.toContain('====');
  for (const item of written) expect(outcome(await api.decrypt(item, { aad: 'a' }))).toBe('200');
  const gone = new Set(shredded).size;
  expect(await versions()).toMatchObject([
    { version: 2, active: true, ageDays: 0, keys: 8000 + written.length - gone },
  ]);
  expect(
    await store.count('keys', 'record_keys WHERE destroyed_at IS NOT NULL AND wrapped_key IS NULL'),
  ).toBe(gone);
});

test('a key shredded between the read and the write of its rewrap stays shredded', async () => {
  const { cipherId } = await api.encrypt('x');
  const app = await openApplication(store);
  const { manager } = app.stores.keys;
  const query = manager.query.bind(manager);
  let shredded;
  manager.query = async (...args) => {
    const result = await query(...args);
    if (Array.isArray(result) && result.some(({ id }) => id?.equals?.(idBytes(cipherId))))
      ({ shredded } = await api.ok('POST', '/shred', { cipherIds: [cipherId] }));
    return result;
  };
  const origin = { namespace: null, client: '(cli)', requestId: 'test' };
  await app.get(KeyRotation).rotate(origin, { expect() {}, advance() {} });
  expect(shredded).toBe(1);
  expect(
    await store.count('keys', 'record_keys WHERE id = ? AND wrapped_key IS NULL', [
      idBytes(cipherId),
    ]),
  ).toBe(1);
});

test('it resumes after kill -9, and both versions serve meanwhile', async () => {
  const sealed = await fill(15);
  await (await rotationUnderWay()).signal('SIGKILL');
  const [old, current] = await versions();
  expect([old.keys > 0, current.keys > 0]).toEqual([true, true]);
  const sample = sealed
    .filter((_, index) => index % 20 === 0)
    .map((item) => ({ ...item, aad: 'a' }));
  expect(await api.decryptAll(sample)).toEqual(sample.map(() => ({ data: 'x' })));
  expect(await store.json('keys rotate')).toMatchObject({
    resumed: true,
    version: current.version,
    rewrapped: old.keys,
  });
  expect(await api.decryptAll(sample)).toEqual(sample.map(() => ({ data: 'x' })));
});

describe('with few keys', () => {
  beforeAll(async () => {
    await server.stop();
    ({ store, server, api } = await Store.running());
    await api.encrypt('x');
  });

  test('the database keeps a version that a row needs, and refuses a row under a destroyed one', async () => {
    const [{ id }] = await wrappingKeys();
    const refusal = { message: expect.stringMatching(/foreign key/i) };
    await expect(
      store.sql('keys', 'DELETE FROM keyring_keys WHERE id = ?', [id]),
    ).rejects.toMatchObject(refusal);
    const insert =
      "INSERT INTO record_keys (id, namespace, wrapping_key_id) VALUES (X'01', 'app', X'02')";
    await expect(store.sql('keys', insert)).rejects.toMatchObject(refusal);
  });

  test('an instance that slept through a whole rotation loses nothing', async () => {
    const before = await api.encrypt('before');
    server.child.kill('SIGSTOP');
    const queued = times(20, () => api.encrypt('during'));
    const { destroyedVersions } = await store.json('keys rotate');
    server.child.kill('SIGCONT');
    expect(destroyedVersions).toHaveLength(1);
    expect(await api.decryptAll([before, ...(await Promise.all(queued))])).toEqual([
      { data: 'before' },
      ...times(20, () => ({ data: 'during' })),
    ]);
  });

  test('an instance whose keyring is stale is stopped by the database, and recovers', async () => {
    const app = await openApplication(store);
    const origin = { namespace: 'app', client: 'app', requestId: 'test' };
    await store.json('keys rotate');
    const [sealed] = await app.get(CipherService).encrypt(origin, [{ data: 'stale' }]);
    expect((await api.decrypt(sealed)).body.data).toBe('stale');
    await store.json('keys rotate');
    expect(await app.get(CipherService).decrypt(origin, [sealed])).toEqual(['stale']);
  });

  test('a damaged row fails alone, is named, and keeps its version until it is dealt with', async () => {
    const edits = [
      "wrapped_key = X'0102'",
      'wrapped_key = NULL',
      'expires_at = 9999999999999',
      'scheme = 2',
      'wrapping_key_id = NULL',
    ];
    const [sound, ...damaged] = await api.encryptAll(
      times(edits.length + 1, () => ({ data: 'x' })),
    );
    const cipherIds = damaged.map(({ cipherId }) => cipherId);
    for (const [index, edit] of edits.entries())
      await store.sql('keys', `UPDATE record_keys SET ${edit} WHERE id = ?`, [
        idBytes(cipherIds[index]),
      ]);

    const results = await api.decryptAll([sound, ...damaged]);
    expect(results.map(({ data, error }) => data ?? error.code)).toEqual([
      'x',
      ...edits.map(() => 'decryption_failed'),
    ]);
    await eventually(() =>
      expect(
        server
          .logs()
          .filter(({ msg }) => msg === 'damaged key row')
          .map(({ cipherId }) => cipherId),
      ).toEqual(cipherIds),
    );
    const verdict = await store.cli('keys verify --json');
    expect([
      verdict.status,
      JSON.parse(verdict.stdout).damaged.map(({ cipherId }) => cipherId),
    ]).toEqual([1, cipherIds]);
    await expect(store.json('keys rotate')).rejects.toThrow(/damaged rows keep the old version/);
    expect(await wrappingKeys()).toHaveLength(2);

    await api.ok('POST', '/shred', { cipherIds });
    expect((await store.json('keys rotate')).destroyedVersions).toHaveLength(1);
    expect((await store.json('keys verify')).damagedCount).toBe(0);
  });
});
