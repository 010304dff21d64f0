import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import * as mysql from 'mysql2/promise';
import { fromMysqlError } from '../../../src/common/database/dialects/mysql/errors';
import { MysqlDatabase } from '../../../src/common/database/dialects/mysql/mysql';
import { snapshot } from '../../app/backup/snapshot';
import { Mariadb, queryMariadb } from '../../support/mariadb';
import { eventually, onCleanUp, sleep, times } from '../../support/resources';
import { Store } from '../../support/store';

const promoted = Number(process.env.TEST_MARIADB_PORT);
let demoted;

beforeAll(async () => {
  demoted = await Mariadb.create();
  const sql = `CREATE DATABASE failover; CREATE TABLE failover.notes (id INT PRIMARY KEY AUTO_INCREMENT);
    CREATE USER failover@localhost; GRANT ALL ON failover.* TO failover@localhost`;
  for (const port of [demoted.port, promoted]) await queryMariadb(port, sql);
});

afterEach(() => demoted.query('SET GLOBAL read_only = 0; SET GLOBAL TRANSACTION READ WRITE'));

async function open(ports, username = 'failover') {
  const hosts = ports.map((port) => ({ host: '127.0.0.1', port }));
  const location = { dialect: 'mysql', hosts, username, password: '', database: 'failover' };
  const database = await new MysqlDatabase(location, 20_000, {}).initialize();
  onCleanUp(() => database.destroy());
  return database;
}

/** As after a change of DNS: open connections stay where they are, and new ones follow `target`. */
async function startAddress(target) {
  const sockets = [];
  const address = {
    target,
    /** Also cuts what is open. */
    moveTo(port) {
      address.target = port;
      for (const socket of sockets) socket.destroy();
    },
  };
  const server = createServer((near) => {
    const far = connect(address.target, '127.0.0.1');
    for (const socket of [near, far]) socket.on('error', () => (near.destroy(), far.destroy()));
    sockets.push(near, far);
    near.pipe(far).pipe(near);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onCleanUp(() => server.close());
  return Object.assign(address, { port: server.address().port });
}

const portOf = async (database) => (await database.query('SELECT @@port AS port'))[0].port;
const write = (database) =>
  database.insertAtomically([{ table: 'notes', columns: ['id'], rows: [[null]] }]);
const fillPool = (database) => Promise.all(times(10, () => database.query('SELECT SLEEP(0.05)')));

async function failOver(username) {
  const address = await startAddress(demoted.port);
  const database = await open([address.port], username);
  await fillPool(database);
  address.target = promoted;
  await demoted.query('SET GLOBAL read_only = 1');
  return database;
}

test('after a failover behind one address, at most one write fails', async () => {
  const database = await failOver();
  await write(database).catch(() => undefined);
  await Promise.all(times(10, () => write(database)));
  expect(await portOf(database)).toBe(promoted);
});

test.each(['failover', 'root'])('a pool of %s that only reads moves as well', async (username) => {
  const database = await failOver(username);
  await eventually(async () => expect(await portOf(database)).toBe(promoted));
});

test.each(['SET GLOBAL read_only = 1', 'SET GLOBAL TRANSACTION READ ONLY'])(
  'after %s, a host is passed over at the start, and still read if there is no other',
  async (demote) => {
    await demoted.query(demote);
    await write(await open([demoted.port, promoted]));
    const alone = await open([demoted.port]);
    expect(await portOf(alone)).toBe(demoted.port);
    await expect(write(alone)).rejects.toMatchObject({
      kind: 'connection',
      message: expect.stringContaining('read-only'),
    });
  },
);

test('a pool that has reached both servers leaves the demoted one', async () => {
  const address = await startAddress(demoted.port);
  const database = await open([address.port]);
  const [old, fresh] = [database.createQueryRunner(), database.createQueryRunner()];
  await old.connect();
  address.target = promoted;
  await fresh.connect();
  await demoted.query('SET GLOBAL read_only = 1');
  await fresh.release();
  await sleep(1100);
  // Passes its check, which says nothing of the other connection.
  expect(await portOf(database)).toBe(promoted);
  await old.release();
  expect(await Promise.all(times(2, () => portOf(database)))).toEqual([promoted, promoted]);
});

test('a replica that is behind revives no erased value, and denies no key', async () => {
  const store = await Store.create({ dialect: 'mysql' });
  const token = await store.client('app');
  const grant = `GRANT ALL ON ${store.name}_keys.* TO failover@localhost`;
  await queryMariadb(promoted, grant);
  await demoted.query(`CREATE DATABASE ${store.name}_keys; ${grant}`);
  const address = await startAddress(promoted);
  const url = store.url('keys', [address.port]).replace('root', 'failover');
  const api = (await store.serve({ only: 'cipher', env: { FIELDKEY_KEYS_DB_URL: url } })).as(token);
  const erased = await api.encrypt('x', { subject: 'ann' });
  (await snapshot(store, 'keys'))(demoted.port);
  await api.ok('POST', '/shred', { subject: 'ann' });
  const items = [erased, await api.encrypt('y')];

  // Holds a read on the replica until the primary is back to take the audit entries.
  const holder = await mysql.createConnection(`mysql://root@127.0.0.1:${demoted.port}`);
  onCleanUp(() => holder.destroy());
  await demoted.query('SET GLOBAL read_only = 1');
  await holder.query(`LOCK TABLES ${store.name}_keys.record_keys WRITE`);
  address.moveTo(demoted.port);
  await eventually(async () => expect((await api.get('/health/ready')).status).toBe(503));
  const answer = api.post('/decrypt/batch', { items });
  await Promise.race([answer, sleep(1000)]);
  address.target = promoted;
  await eventually(() => api.encrypt('z'));
  await holder.end();

  const truth = [{ error: { code: 'key_destroyed' } }, { data: 'y' }];
  const { status, body } = await answer;
  if (status !== 503) expect(body.results).toMatchObject(truth);
  expect(await api.decryptAll(items)).toMatchObject(truth);
});

test.each([1036, 1290, 1792, 1836, 1874, 3032, 3100, 3796, 3799, 4031])(
  'error %i ends a connection',
  (errno) => expect(fromMysqlError({ errno, sqlState: 'HY000' }).kind).toBe('connection'),
);

const onLinux = process.platform === 'linux' ? test : test.skip;

onLinux('the kernel is to probe an idle connection within seconds', async () => {
  const database = await open([demoted.port]);
  const runners = times(10, () => database.createQueryRunner());
  // The pool's own sockets: the proxies of the tests above may still hold some to this server.
  const sockets = (await Promise.all(runners.map((runner) => runner.connect()))).map(
    ({ stream }) => stream,
  );
  await Promise.all(runners.map((runner) => runner.release()));
  const inHex = (port) => `0100007F:${port.toString(16).toUpperCase().padStart(4, '0')}`;
  const ends = sockets.map(({ localPort }) => `${inHex(localPort)} ${inHex(demoted.port)}`);
  await eventually(() => {
    const timers = readFileSync('/proc/net/tcp', 'utf8')
      .split('\n')
      .map((line) => line.trim().split(/\s+/))
      .filter(([, local, remote]) => ends.includes(`${local} ${remote}`))
      .map((fields) => fields[5].split(':').map((hex) => parseInt(hex, 16)));
    expect(timers).toHaveLength(10);
    // Timer 2 is the keep-alive, and counts hundredths of a second.
    expect(timers.filter(([timer, left]) => timer !== 2 || left > 1000)).toEqual([]);
  }, 5000);
});
