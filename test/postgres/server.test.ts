import { outcome } from '../support/http';
import { connectPostgres, Postgres } from '../support/postgres';
import { eventually, onCleanUp, times } from '../support/resources';
import { idBytes, Store } from '../support/store';
import { startProxy } from '../support/tcp-proxy';
import { failureOf, HAS_TIME, open, SHARED_PORT, USER } from './open';
import { startPgBouncer } from './pgbouncer';

let postgres, store, server, token, api;

beforeAll(async () => {
  postgres = await Postgres.create();
  ({ store, server, token, api } = await Store.running({
    port: postgres.port,
    env: HAS_TIME,
  }));
});

test('the tests run under an ordinary role, in a collation other than C', async () => {
  const sql = "SELECT current_setting('is_superuser') AS superuser, 'a' < 'B' AS ignoresCase";
  expect(await store.sql('keys', sql)).toEqual([{ superuser: 'off', ignoresCase: true }]);
});

describe('a start', () => {
  const warnings = async () => (await open(store.url('keys'))).durabilityWarnings();

  test('is silent on a server with the default settings', async () => {
    expect(await warnings()).toEqual([]);
  });

  test.each(['fsync', 'synchronous_commit', 'full_page_writes'])(
    'warns of %s=off',
    async (name) => {
      await postgres.set(name, 'off');
      expect(await warnings()).toEqual([expect.stringContaining(`set ${name}=on`)]);
      await postgres.set(name, 'on');
    },
  );

  test("logs a warning of the role's own setting, and of an unlogged table", async () => {
    const lax = await Store.create();
    await lax.sql('keys', `ALTER ROLE ${lax.name} SET synchronous_commit = off`);
    await lax.sql('keys', 'CREATE UNLOGGED TABLE fast (id int)');
    const started = await lax.serve();
    await started.stop();
    expect(JSON.stringify(started.logs())).toMatch(/set synchronous_commit=on.*SET LOGGED/);
  });

  test.each([
    ['latin', "OWNER ROLE ENCODING 'LATIN1' TEMPLATE template0", /LATIN1.*UTF8/],
    ['foreign_owned', '', /42501.*owner/],
    ['missing', undefined, /3D000.*create the database/],
  ])('stops at the database "%s", and says why', async (name, options, cause) => {
    if (options !== undefined)
      await postgres.query(`CREATE DATABASE ${name} ${options.replace('ROLE', store.name)}`);
    const env = { FIELDKEY_KEYS_DB_URL: store.url('keys').replace(/\w+$/, name) };
    const { status, stderr } = await store.cli('migrate', { env });
    expect([status, stderr]).toEqual([1, expect.stringMatching(cause)]);
  });
});

test("a refused statement leaves no key in the service's log, or in the server's", async () => {
  const allow = await store.refuse('keys', 'INSERT', 'record_keys');
  expect((await api.post('/encrypt', { data: 'top-secret' })).status).toBe(503);
  await allow();
  await eventually(() =>
    expect([server.stdout, postgres.log]).toEqual([
      expect.stringContaining('P0001'),
      expect.stringContaining('INSERT INTO record_keys'),
    ]),
  );
  expect(JSON.stringify(server.logs()) + postgres.log).not.toMatch(
    /top-secret|\\x[\da-f]{16}|"Buffer"/,
  );
});

test('ANALYZE keeps no copy of a key', async () => {
  await api.encryptAll(times(50, () => ({ data: 'x' })));
  await store.sql('keys', 'ANALYZE record_keys, keyring_keys');
  const sampled = await store.sql(
    'keys',
    "SELECT attname FROM pg_stats WHERE schemaname = 'public'",
  );
  expect(sampled).toContainEqual({ attname: 'id' });
  expect(sampled).not.toContainEqual({ attname: 'wrapped_key' });
});

test('a shred of a subject goes on past rows that change while it waits for them', async () => {
  const items = times(1000, () => ({ data: 'x', subject: 'busy' }));
  const sealed = [...(await api.encryptAll(items)), ...(await api.encryptAll(items))];
  const other = await connectPostgres(postgres.port, `${store.name}_keys`);
  onCleanUp(() => other.end());
  await other.query('BEGIN');
  await other.query('UPDATE record_keys SET subject_hash = NULL WHERE id = ANY($1)', [
    sealed.slice(0, 10).map(({ cipherId }) => idBytes(cipherId)),
  ]);
  const shred = api.ok('POST', '/shred', { subject: 'busy' });
  await eventually(async () =>
    expect(await postgres.query('SELECT FROM pg_locks WHERE NOT granted')).toHaveLength(1),
  );
  await other.query('COMMIT');
  expect(Object.values(await shred)).toEqual([1990]);
});

describe('a transaction', () => {
  let database;

  beforeAll(async () => {
    await store.sql('keys', 'CREATE TABLE notes (id int PRIMARY KEY)');
    const strict = '?options=-cdefault_transaction_isolation%3Dserializable';
    database = await open(store.url('keys') + strict);
  });

  test("is READ COMMITTED, whatever the server's default", async () => {
    expect(
      await database.atomically((manager) => manager.query('SHOW transaction_isolation')),
    ).toEqual([{ transaction_isolation: 'read committed' }]);
  });

  test('that caught an error is not reported as committed', async () => {
    const insert = (manager) => manager.query('INSERT INTO notes VALUES (1)');
    const work = (manager) => insert(manager).then(() => insert(manager).catch(() => {}));
    expect(await failureOf(database.atomically(work))).toMatchObject({ code: '25P02' });
    expect(await store.count('keys', 'notes')).toBe(0);
  });

  test('whose COMMIT got no answer is not run again', async () => {
    const proxy = await startProxy(postgres.port);
    const through = await open(store.url('keys', [proxy.port]));
    proxy.cutWhen = (text) => text.endsWith('COMMIT\0') && 'after';
    const work = jest.fn((manager) => manager.query('INSERT INTO notes VALUES (2)'));
    expect(await failureOf(through.atomically(work))).toMatchObject({ kind: 'connection' });
    expect(work).toHaveBeenCalledTimes(1);
  });

  test('that fails gives its connection back', async () => {
    const failing = () =>
      failureOf(database.atomically((manager) => manager.query('SELECT 1 / 0')));
    const errors = await Promise.all(times(30, failing));
    expect(errors.map(({ code }) => code)).toEqual(times(30, () => '22012'));
  });
});

describe('a prepared statement', () => {
  let database;
  const read = () => database.query('SELECT * FROM grown WHERE id = ANY(?::int[])', [[1, 2]]);

  beforeAll(async () => {
    await store.sql('keys', 'CREATE TABLE grown (id int8 PRIMARY KEY) WITH (autovacuum_enabled=0)');
    database = await open(store.url('keys'));
  });

  test('serves again after it has failed', async () => {
    const insert = (id) =>
      database.insertAtomically([{ table: 'grown', columns: ['id'], rows: [[id]] }]);
    await insert(1);
    expect(await failureOf(insert(1))).toMatchObject({ kind: 'duplicate' });
    await insert(2);
    expect(await read()).toEqual([{ id: 1 }, { id: 2 }]);
  });

  test('stops scanning a table that has grown, though nothing analyzes it', async () => {
    const plan = async () => {
      await read();
      return JSON.stringify(await database.query('EXPLAIN EXECUTE "SELECT_1" (\'{1,2}\')'));
    };
    await store.sql('keys', 'ANALYZE grown');
    // A plan is kept once it has been used five times.
    await eventually(async () => expect(await plan()).toMatch(/Seq Scan.*\$1/));
    await store.sql('keys', 'INSERT INTO grown SELECT generate_series(3, 50000)');
    await eventually(async () => expect(await plan()).toMatch(/Index/));
  });
});

test('a host that hangs is left for the next', async () => {
  const [first, second] = [await startProxy(postgres.port), await startProxy(postgres.port)];
  const database = await open(store.url('keys', [first.port, second.port]), 6000);
  first.hold();
  expect(await failureOf(database.query('SELECT 1'))).toMatchObject({ code: 'TIMEOUT' });
  await eventually(() => database.query('SELECT 1'));
});

test('everything works behind PgBouncer in transaction mode, from the first start on', async () => {
  const pooled = await Store.create({ env: HAS_TIME });
  const { port } = await startPgBouncer(SHARED_PORT, pooled.name);
  pooled.env.FIELDKEY_KEYS_DB_URL = pooled.url('keys', [port]);
  pooled.env.FIELDKEY_USERS_DB_URL = pooled.url('users', [port]);
  await Promise.all(times(2, () => pooled.json('migrate')));
  const own = await pooled.client('app');
  const running = await pooled.serve();
  const caller = running.as(own);
  const lifeOf = async (subject) => {
    const sealed = await caller.encrypt(subject, { subject });
    const { data } = (await caller.decrypt(sealed)).body;
    await caller.ok('POST', '/shred', { subject });
    return [data, outcome(await caller.decrypt(sealed))];
  };
  const kept = await caller.encrypt('kept');
  const [lives] = await Promise.all([
    Promise.all(times(30, (at) => lifeOf(`s${at}`))),
    caller.ok('POST', '/users', USER),
    pooled.json('keys rotate'),
  ]);
  expect(lives).toEqual(times(30, (at) => [`s${at}`, '410 key_destroyed']));
  expect((await caller.decrypt(kept)).body.data).toBe('kept');
  await running.stop();
  expect((await pooled.cli('audit verify')).status).toBe(0);
});

test('a dump and a restore, as the manual has them, keep values and erasures', async () => {
  const [kept, erased] = await api.encryptAll([{ data: 'kept' }, { data: 'erased' }]);
  await api.ok('POST', '/shred', { cipherIds: [erased.cipherId] });
  await api.ok('POST', '/users', USER);
  const restored = await Store.create({ env: { FIELDKEY_ROOT_KEY: store.env.FIELDKEY_ROOT_KEY } });
  for (const side of ['users', 'keys']) {
    await postgres.run('pg_dump', ['--format=custom', `--file=${side}.dump`, store.url(side)]);
    const flags = ['--no-owner', '--single-transaction', `--dbname=${restored.url(side)}`];
    await postgres.run('pg_restore', [...flags, `${side}.dump`]);
  }
  const again = (await restored.serve()).as(token);
  expect((await again.decrypt(kept)).body.data).toBe('kept');
  expect(outcome(await again.decrypt(erased))).toBe('410 key_destroyed');
  expect((await again.ok('GET', '/users')).items).toMatchObject([{ username: 'ann' }]);
  expect((await restored.cli('audit verify')).status).toBe(0);
});

test('acknowledged values survive a crash of the server, and the service returns by itself', async () => {
  const sealed = await api.encrypt('before');
  await postgres.kill();
  expect((await api.decrypt(sealed)).status).toBe(503);
  await postgres.start();
  await eventually(async () => expect((await api.decrypt(sealed)).body.data).toBe('before'));
});
