import { execFileSync } from 'node:child_process';
import { cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { extract } from 'tar';
import { outcome } from '../support/http';
import { Mariadb } from '../support/mariadb';
import { Store } from '../support/store';

export const RELEASES = ['5591609', 'db340a2'];

/** Each release with each database, as arguments for `describe.each`. */
export const storesOf = (releases) =>
  releases.flatMap((release) => ['sqlite', 'mariadb'].map((database) => [release, database]));

const frozenFile = (release, name) => join(__dirname, '../frozen', release, name);

export const frozenJson = (release, name) =>
  JSON.parse(readFileSync(frozenFile(release, `${name}.json`), 'utf8'));

let mariadb;

/** Empty databases, with the release's files unpacked in the folder that commands run in. */
async function unpack(release, database) {
  const isMariadb = database === 'mariadb';
  if (isMariadb) mariadb ??= await Mariadb.create();
  const store = await Store.create(isMariadb ? { dialect: 'mysql', port: mariadb.port } : {});
  await extract({ file: frozenFile(release, `${database}.tar.gz`), cwd: store.folder });
  if (isMariadb) store.env.FIELDKEY_ROOT_KEY = unpacked(store, 'root.key');
  return store;
}

/** Settings that make a command or server believe that it starts at `time`. */
export const clockAt = (time) => ({
  NODE_OPTIONS: `--require ${JSON.stringify(join(__dirname, 'shifted-clock.cjs'))}`,
  TEST_CLOCK_SHIFT_MS: `${Date.parse(time) - Date.now()}`,
});

export function unpacked(store, name) {
  return readFileSync(join(store.folder, name), 'utf8');
}

export function loadDump(store, name, database) {
  const connection = ['--no-defaults', '-h127.0.0.1', `-P${store.port}`, '-uroot'];
  execFileSync('mariadb', [...connection, database], { input: unpacked(store, name) });
}

function loadDumps(store, folder) {
  for (const side of ['keys', 'users'])
    loadDump(store, `${folder}/${side}.sql`, `${store.name}_${side}`);
}

/** The store as the release left it, with its settings. Nothing has migrated it yet. */
export async function releasedStore(release, database) {
  const store = await unpack(release, database);
  Object.assign(store.env, frozenJson(release, database).env);
  if (database === 'mariadb') loadDumps(store, 'store');
  else cpSync(join(store.folder, 'store'), store.dataFolder, { recursive: true });
  return store;
}

/** Restores the release's backup as the manual says, and replays `auditExport` if one is given. */
export async function restoredStore(release, database, { env, auditExport }) {
  const store = await unpack(release, database);
  Object.assign(store.env, env);
  if (database === 'mariadb') {
    loadDumps(store, 'backup');
    return { store, replayed: auditExport && (await store.json(`audit replay ${auditExport}`)) };
  }
  store.env.FIELDKEY_ROOT_KEY = unpacked(store, 'store/root.key');
  const flags = auditExport ? ` --replay ${auditExport}` : '';
  const { replayed } = await store.json(`restore backup.tar${flags}`);
  return { store, replayed };
}

/** A restored backup has lost only what is younger than it, and has every later erasure. */
export async function expectCaughtUp(server, frozen) {
  const api = server.as(frozen.tokens.app);
  const backedUp = frozen.values.filter(({ about }) => about !== 'younger than the backup');
  await expectToOpen(api, backedUp);
  await expectToReveal(server, frozen.users);
  await expectDestroyed(api, [...frozen.destroyed, ...frozen.destroyedAfterBackup]);
  expect(outcome(await api.get(`/users/${frozen.deletedAfterBackup.id}`))).toBe('404 not_found');
}

export async function logIn(server, { username, password }) {
  const { status, body } = await server.as().post('/auth/login', { username, password });
  if (status !== 200) throw new Error(`${username} cannot log in: ${body.code}`);
  return server.as(body.accessToken);
}

export async function expectToOpen(api, values) {
  const results = await api.decryptAll(values.map(({ request }) => request));
  expect(results).toEqual(values.map(({ data }) => ({ data })));
}

export async function expectDestroyed(api, values) {
  const results = await api.decryptAll(values.map(({ request }) => request));
  expect(results.map(({ error }) => error?.code)).toEqual(values.map(() => 'key_destroyed'));
}

/** Each user logs in, spelling their passwords as they set them, and reads their own record. */
export async function expectToReveal(server, users) {
  for (const { username, password, queryPassword, name, idcard } of users) {
    const self = await logIn(server, { username, password });
    const { body } = await self.post('/users/me/reveal', { queryPassword });
    expect({ username, ...body }).toEqual({ username, name, idcard });
  }
}
