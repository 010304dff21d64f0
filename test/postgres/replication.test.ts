// The tests share one primary and its standby, and the last one promotes the standby.
import { Eraser } from '../../src/users/identity/eraser';
import { outcome } from '../support/http';
import { InProcessStore } from '../support/in-process';
import { Postgres } from '../support/postgres';
import { eventually, times } from '../support/resources';
import { Store } from '../support/store';
import { failureOf, HAS_TIME, open, USER } from './open';
import { startPgBouncer } from './pgbouncer';

let primary, standby, store, token;

beforeAll(async () => {
  primary = await Postgres.create();
  store = await Store.create({ port: primary.port, env: HAS_TIME });
  token = await store.client('app');
  await store.sql('keys', 'CREATE TABLE notes (id int)');
  standby = await primary.standby();
});

const warnings = async (ports, query = '') =>
  (await open(store.url('keys', ports) + query)).durabilityWarnings();

const setStandbys = (names) => primary.set('synchronous_standby_names', names);

test('a start warns of replication that can lose a key', async () => {
  await eventually(async () =>
    expect(await warnings()).toEqual([expect.stringContaining('synchronous_standby_names')]),
  );
  await setStandbys('standby');
  expect(await warnings([standby.port, primary.port])).toEqual([]);
  expect(await warnings(undefined, '?options=-csynchronous_commit%3Dlocal')).toEqual([
    expect.stringContaining('synchronous_commit=on'),
  ]);
});

test('a standby alone stops the start, and says why', async () => {
  const env = { FIELDKEY_KEYS_DB_URL: store.url('keys', [standby.port]) };
  const { status, stderr } = await store.cli('serve', { env });
  expect([status, stderr]).toEqual([1, expect.stringMatching(/READ_ONLY.*standby/)]);
});

test('no key is read from a standby that a pooler has moved to', async () => {
  const pooler = await startPgBouncer(primary.port, store.name);
  const database = await open(store.url('keys', [pooler.port]));
  pooler.moveTo(standby.port);
  // The open connection still answers other reads, so only the statement's own check can tell.
  await eventually(async () =>
    expect(await database.query('SELECT pg_is_in_recovery() AS standby')).toEqual([
      { standby: true },
    ]),
  );
  const read = database.onPrimary((manager) => manager.query('SELECT id FROM record_keys'));
  expect(await failureOf(read)).toMatchObject({ kind: 'connection', code: 'READ_ONLY' });
});

describe('a commit that is cancelled while it waits for a standby', () => {
  // This would hide the warning that is the only sign of it.
  beforeAll(() => primary.query(`ALTER ROLE ${store.name} SET client_min_messages = error`));

  async function cancelled(work) {
    await setStandbys('absent');
    // Commits begin to wait only when the checkpointer has seen the setting.
    await primary.query('CHECKPOINT');
    let isOver = false;
    const result = work().finally(() => (isOver = true));
    await eventually(async () => {
      await primary.query(
        "SELECT pg_cancel_backend(pid) FROM pg_stat_activity WHERE wait_event = 'SyncRep'",
      );
      expect(isOver).toBe(true);
    }, 120_000);
    await setStandbys('standby');
    return result;
  }

  const rows = [{ table: 'notes', columns: ['id'], rows: [[1]] }];

  test.each([
    ['a shared insert', (database) => database.insertAtomically(rows)],
    [
      'a transaction',
      (database) => database.atomically((manager) => database.insert(manager, rows)),
    ],
    ['an update', (database) => database.query('UPDATE notes SET id = ?', [2])],
    ['a delete', (database) => database.query('DELETE FROM notes')],
  ])('fails %s', async (_, write) => {
    const database = await open(store.url('keys'));
    expect(await cancelled(() => failureOf(write(database)))).toMatchObject({
      code: 'NOT_REPLICATED',
    });
  });

  test('does not lead to the shred of keys that a failover would need again', async () => {
    await primary.query(`CREATE DATABASE apart OWNER ${store.name}`);
    const env = { ...HAS_TIME, FIELDKEY_USERS_DB_URL: store.url('users').replace(/\w+$/, 'apart') };
    const split = await InProcessStore.create({ env });
    const own = await split.client('app');
    const server = await split.serve({ scheduled: false });
    const api = server.as(own);
    const { id } = await api.ok('POST', '/users', USER);
    const eraser = server.app.get(Eraser);
    const shredded = () => split.count('keys', 'record_keys WHERE destroyed_at IS NOT NULL');
    await cancelled(async () => {
      expect((await api.delete(`/users/${id}`)).status).toBe(503);
      await failureOf(eraser.shredAllPending());
    });
    expect(await shredded()).toBe(0);
    await eventually(async () => {
      await eraser.shredAllPending();
      expect(await shredded()).toBe(2);
    });
    await server.stop();
  });

  test('gives 503, and the service goes on', async () => {
    const server = await store.serve();
    const api = server.as(token);
    expect((await cancelled(() => api.post('/encrypt', { data: 'x' }))).status).toBe(503);
    await eventually(() => api.encrypt('y'));
    await server.stop();
  });
});

test('several hosts follow the primary through a failover, and nothing is lost', async () => {
  const ports = [standby.port, primary.port];
  const env = {
    FIELDKEY_KEYS_DB_URL: store.url('keys', ports),
    FIELDKEY_USERS_DB_URL: store.url('users', ports),
  };
  const server = await store.serve({ env });
  const api = server.as(token);
  const [erased, ...kept] = await Promise.all(times(30, (at) => api.encrypt(`value ${at}`)));
  await api.ok('POST', '/shred', { cipherIds: [erased.cipherId] });
  await primary.kill();
  expect((await api.decrypt(kept[0])).status).toBe(503);

  await standby.query('SELECT pg_promote()');
  await eventually(() => api.encrypt('after'));
  expect((await api.decryptAll(kept)).map(({ data }) => data)).toEqual(
    times(29, (at) => `value ${at + 1}`),
  );
  expect(outcome(await api.decrypt(erased))).toBe('410 key_destroyed');
  await server.stop();
  expect((await store.cli('audit verify', { env })).status).toBe(0);
});
