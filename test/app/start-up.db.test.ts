import { randomBytes } from 'node:crypto';
import { existsSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { migrationsOf } from '../../src/app/migrations';
import { migrationsFor } from '../../src/common/database/dialects';
import { outcome } from '../support/http';
import { eventually, sleep, times } from '../support/resources';
import { Store } from '../support/store';

const shipped = (side) => migrationsFor({ dialect: DIALECT }, migrationsOf(side)).length;

let store, server, api;

beforeAll(async () => ({ store, server, api } = await Store.running()));

async function expectRefusal(target, env, line) {
  const { status, stderr } = await target.cli('serve', { env });
  expect(stderr).toMatch(/^fieldkey: [^\n]+; [^\n]+\n$/);
  expect(stderr).toMatch(line);
  expect(status).toBe(1);
  return stderr;
}

test.each([
  [{ FIELDKEY_PORT: 'http' }, /FIELDKEY_PORT is not valid/],
  [{ FIELDKEY_ROOT_KEY: randomBytes(32).toString('base64') }, /wrong root key/],
  [{ FIELDKEY_ROOT_KEY: 'hunter2' }, /32 bytes/],
  [{ FIELDKEY_ROOT_KEY: '', FIELDKEY_ROOT_KEY_FILE: 'hunter2' }, /root key file.*ENOENT/],
  [{ FIELDKEY_ROOT_KEY: '', FIELDKEY_ROOT_KEY_COMMAND: 'echo hunter2; exit 3' }, /status 3/],
  [{ FIELDKEY_KEYS_DB_URL: 'mysql://app:hunter2@127.0.0.1:1/keys' }, /ECONNREFUSED/],
  [
    { FIELDKEY_KEYS_DB_URL: 'sqlite:one.db', FIELDKEY_USERS_DB_URL: 'sqlite:./one.db' },
    /same database/,
  ],
  [{ FIELDKEY_HOST: '0.0.0.0' }, /FIELDKEY_ALLOW_PLAIN_HTTP/],
])('%j stops the start with one line', async (env, line) => {
  expect(await expectRefusal(store, env, line)).not.toContain('hunter2');
});

test('a taken port stops the start with one line', async () => {
  await expectRefusal(store, { FIELDKEY_PORT: new URL(server.url).port }, /already in use/);
});

test('no root key is made for a store that has keys', async () => {
  const used = await Store.create();
  await used.json('migrate');
  rmSync(used.path('root.key'), { force: true });
  await expectRefusal(used, { FIELDKEY_ROOT_KEY: '' }, /root key is missing/);
  expect(existsSync(used.path('root.key'))).toBe(false);
});

test('a store of a newer release is refused', async () => {
  const newer = await Store.create();
  expect((await newer.json('migrate')).applied).toHaveLength(shipped('keys') + shipped('users'));
  expect((await newer.json('migrate')).applied).toEqual([]);
  await newer.sql('keys', "INSERT INTO migrations (timestamp, name) VALUES (9, 'KeysLater9')");
  await expectRefusal(newer, {}, /newer release/);
});

test('the key database is refused as users database under another name', async () => {
  const keys = store.env.FIELDKEY_KEYS_DB_URL ?? `sqlite:${store.path('keys.db')}`;
  const env = { FIELDKEY_KEYS_DB_URL: 'sqlite:other.db', FIELDKEY_USERS_DB_URL: keys };
  await expectRefusal(store, env, /already holds the keys store/);
});

test('a users database is refused beside a key store that it was not written with', async () => {
  await api.post('/auth/login', { username: 'anyone', password: 'makes the service secrets' });
  await expectRefusal(store, { FIELDKEY_KEYS_DB_URL: 'sqlite:new.db' }, /does not open this users/);
});

test('a .env file is read, and real variables win over it', async () => {
  const configured = await Store.create();
  writeFileSync(join(configured.folder, '.env'), '\uFEFFFIELDKEY_IDCARD_RULES=moon\r\n');
  await expectRefusal(configured, {}, /FIELDKEY_IDCARD_RULES/);
  const { status } = await configured.cli('migrate', { env: { FIELDKEY_IDCARD_RULES: 'cn' } });
  expect(status).toBe(0);
});

test('instances that start together on an empty store agree on one keyring', async () => {
  const empty = await Store.create();
  const servers = await Promise.all(times(4, () => empty.serve()));
  const token = await empty.client('app');
  const sealed = await servers[0].as(token).encrypt('shared');
  for (const instance of servers)
    expect(outcome(await instance.as(token).decrypt(sealed))).toBe('200');
  expect(await empty.count('keys', 'migrations')).toBe(shipped('keys'));
  expect(await empty.count('keys', 'keyring_keys')).toBe(3);
  await Promise.all(servers.map((instance) => instance.stop()));
});

test('a migration lock whose holder died is taken over', async () => {
  const crashed = await Store.create();
  await crashed.json('migrate --only cipher');
  await crashed.json('migrate');
  const tables = `password_resets pending_events erasure_cursor identities accounts pending_shreds
    sessions attempts service_secrets migrations`;
  for (const table of tables.split(/\s+/)) await crashed.sql('users', `DROP TABLE ${table}`);
  await crashed.sql('users', "INSERT INTO migration_lock VALUES (1, 'a dead instance', 3)");
  expect((await crashed.json('migrate')).applied).toEqual(
    times(shipped('users'), () => expect.stringMatching(/^Users/)),
  );
});

test.each(['SIGKILL', 'SIGTERM'])(
  'after %s under load, every acknowledged value decrypts',
  async (signal) => {
    const victim = await store.serve();
    const acknowledged = [];
    const refusals = [];
    const load = times(32, async (worker) => {
      for (let round = 0; round < 2000; round++) {
        const data = `${worker}/${round}`;
        const answer = await victim
          .as(api.token)
          .post('/encrypt', { data })
          .catch(() => undefined);
        if (!answer) return;
        if (answer.status === 200) acknowledged.push({ data, sealed: answer.body });
        else refusals.push(answer.text);
      }
    });
    await eventually(() => expect(acknowledged.length).toBeGreaterThan(300));
    await sleep(17);
    const { status } = await victim.signal(signal);
    await Promise.all(load);
    expect([status, refusals]).toEqual([signal === 'SIGTERM' ? 0 : null, []]);
    for (let from = 0; from < acknowledged.length; from += 1000) {
      const part = acknowledged.slice(from, from + 1000);
      expect(await api.decryptAll(part.map(({ sealed }) => sealed))).toEqual(
        part.map(({ data }) => ({ data })),
      );
    }
  },
);
