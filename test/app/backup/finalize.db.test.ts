import { openApplication } from '../../support/application';
import { randomBytes } from 'node:crypto';
import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { erasureStatus, finalizeErasures } from '../../../src/app/backup/finalize';
import { CipherService } from '../../../src/cipher/cipher.service';
import { Finality } from '../../../src/cipher/erasure/finality';
import { Namespaces } from '../../../src/cipher/erasure/namespaces';
import { Shredder } from '../../../src/cipher/erasure/shredder';
import { WaitingShreds } from '../../../src/cipher/erasure/waiting-shreds';
import { Keyring } from '../../../src/cipher/keyring/keyring';
import { KeyRotation } from '../../../src/cipher/maintenance/key-rotation';
import { RootRotation } from '../../../src/cipher/maintenance/root-rotation';
import { openKeyringRow, openRecordRow, openValue } from '../../support/decryptor';
import { sleep, temporaryFolder } from '../../support/resources';
import { idBytes, Store } from '../../support/store';

const origin = { namespace: 'app', client: 'app', requestId: 'test' };
const progress = { expect() {}, advance() {} };
const isSupplied = DIALECT !== 'sqlite';
let store, app, keyFile, erased, kept, backups;

const encrypt = async (subject) =>
  (await app.get(CipherService).encrypt(origin, [{ data: subject, subject }]))[0];
const decrypt = async (sealed) => (await app.get(CipherService).decrypt(origin, [sealed]))[0];
const shred = (subject) => app.get(Shredder).shred(origin, { subject });
const finalize = () => finalizeErasures(app, origin, progress, {});
const rootKeysIn = (file) => readFileSync(file, 'utf8').trim().split('\n');
const newKey = () => `${randomBytes(32).toString('base64')}\n`;

async function backUp() {
  const [keyring, records] = [
    await store.sql('keys', 'SELECT * FROM keyring_keys'),
    await store.sql('keys', 'SELECT * FROM record_keys'),
  ];
  backups.push({ keyring, records });
}

function supplyNewKey() {
  if (isSupplied) writeFileSync(keyFile, newKey() + readFileSync(keyFile, 'utf8'));
}

/** Tries every root key still on disk on every wrapping key of every backup and the live store. */
async function steal({ cipherId, cipherText }) {
  await backUp();
  const folder = join(keyFile, '..');
  const roots = readdirSync(folder)
    .filter((name) => name.startsWith('root.key'))
    .flatMap((name) => rootKeysIn(join(folder, name)));
  const rows = backups.flatMap(({ records }) => records);
  for (const root of roots)
    for (const wrapping of backups.flatMap(({ keyring }) => keyring))
      for (const row of rows.filter(({ id }) => id.equals(idBytes(cipherId))))
        try {
          const key = openRecordRow(openKeyringRow(Buffer.from(root, 'base64'), wrapping), row);
          return openValue(key, cipherText).toString();
        } catch {
          // Not this combination.
        }
  return undefined;
}

async function expectFinal({ destroy }) {
  expect(await steal(erased)).toBe('erased');
  for (const file of destroy.files) rmSync(file);
  if (isSupplied) writeFileSync(keyFile, rootKeysIn(keyFile)[0]);
  expect([await steal(erased), await steal(kept)]).toEqual([undefined, 'kept']);
  app = await openApplication(store);
  expect(await decrypt(kept)).toBe('kept');
}

beforeEach(async () => {
  store = await Store.create();
  keyFile = isSupplied ? join(store.folder, 'root.key') : store.path('root.key');
  if (isSupplied) {
    writeFileSync(keyFile, newKey());
    Object.assign(store.env, { FIELDKEY_ROOT_KEY: '', FIELDKEY_ROOT_KEY_FILE: keyFile });
  }
  app = await openApplication(store);
  [erased, kept, backups] = [await encrypt('erased'), await encrypt('kept'), []];
  await backUp();
});

afterEach(() => jest.restoreAllMocks());

test('an earlier backup and all that remains open no erased value', async () => {
  const former = app.get(Keyring).rootFingerprint;
  await shred('erased');
  expect(await erasureStatus(app)).toMatchObject({ finalBefore: null, journal: null });
  if (isSupplied) {
    await expect(finalize()).rejects.toThrow(/root generate/);
    expect((await erasureStatus(app)).unfinished).toBe(false);
  }
  supplyNewKey();
  const report = await store.json('erasure finalize');
  expect(report.destroy.keys).toEqual([expect.stringMatching(`${former}.*share`)]);
  await expectFinal(report);
  const { stdout } = await store.cli('erasure status');
  expect(stdout).toContain(`Erasures before ${report.finalBefore} are final once`);
  expect(stdout).toContain('No erasure journal is set');
  expect(stdout).not.toContain('the file');
});

test('a key that was erased in the middle of a rotation is final too', async () => {
  const rotation = app.get(KeyRotation);
  jest.spyOn(rotation, 'destroy').mockRejectedValueOnce(new Error('killed'));
  await expect(rotation.rotate(origin, progress)).rejects.toThrow('killed');
  await backUp();
  await shred('erased');
  supplyNewKey();
  await finalize();
  await expectFinal(await erasureStatus(app));
});

test.each([
  ['while it rewraps', KeyRotation, 'destroy'],
  ['before it notes the root key', Finality, 'note'],
  ['before the root key is replaced', RootRotation, 'rotate'],
  ['before the former root key is put aside', RootRotation, 'retire'],
  ['at its end', Finality, 'end'],
])('a run that is cut off %s is continued', async (_, service, step) => {
  await shred('erased');
  supplyNewKey();
  const real = app.get(service)[step].bind(app.get(service));
  jest
    .spyOn(app.get(service), step)
    .mockImplementation((...args) =>
      step === 'note' && !args[1].rootKey ? real(...args) : Promise.reject(new Error('killed')),
    );
  await expect(finalize()).rejects.toThrow('killed');
  await backUp();
  app = await openApplication(store);
  expect(await erasureStatus(app)).toMatchObject({ finalBefore: null, unfinished: true });
  expect(await finalize()).toBe(true);
  await expectFinal(await erasureStatus(app));
});

test('a window that has ended is closed first; an open one stays, and holds the time back', async () => {
  const setWindow = (undoWindowSeconds) =>
    app.get(Namespaces).set(origin, 'app', { undoWindowSeconds });
  await setWindow(1);
  await shred('erased');
  await setWindow(3600);
  await sleep(1010);
  await shred('kept');
  supplyNewKey();
  await finalize();
  const [waiting] = await app.get(WaitingShreds).list();
  const status = await erasureStatus(app);
  expect(status).toMatchObject({ finalBefore: waiting.shreddedAt, waitingKeys: 1 });
  expect(await app.get(WaitingShreds).undo(origin, 'app', { subject: 'kept' })).toBe(1);
  await expectFinal(status);
});

test('going back to a former root key takes finality back, and ends an unfinished run', async () => {
  const copy = join(temporaryFolder(), 'former.key');
  writeFileSync(copy, readFileSync(keyFile));
  await shred('erased');
  supplyNewKey();
  await finalize();
  await app.get(Finality).begin(origin);
  expect(await erasureStatus(app)).toMatchObject({ finalBefore: expect.any(String) });
  await app.get(RootRotation).rotate(origin, { to: `file:${copy}`, mayReturn: true });
  expect(await erasureStatus(app)).toMatchObject({ finalBefore: null, unfinished: false });
});

if (DIALECT === 'sqlite')
  test('it moves to an outside key, and names the one to destroy', async () => {
    const { server, token } = await Store.running();
    const [first, second] = ['first', 'second'].map(
      (name) => `vault+${server.url}/v1/transit/keys/${name}`,
    );
    store.env.FIELDKEY_ROOT_KEY_TOKEN = token;
    app = await openApplication(store);
    await app.get(RootRotation).rotate(origin, { to: first });
    await shred('erased');
    await expect(finalize()).rejects.toThrow(/--to/);
    const { destroy } = await store.json(`erasure finalize --to ${second}`);
    expect(destroy.keys.at(-1)).toContain(`version 1 and earlier of ${first}`);
    expect(destroy.keys.join()).not.toContain(second);
    app = await openApplication(store);
    expect(await decrypt(kept)).toBe('kept');
  });
