import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { Postgres, queryPostgres } from '../../test/support/postgres';
import { ROOT } from '../../test/support/process';
import { onCleanUp, times } from '../../test/support/resources';
import { Store } from '../../test/support/store';
import { ADAPTERS, FIELDS, PAGE, twoColumns } from '../adapters/orms';
import { inTurns, median, ratioOf } from '../load';
import { milliseconds, table, whole } from '../report';
import { commandIn, serveAsShipped } from '../subjects';

const WARM_UP_PAGES = 200;
const WARM_UP_ROWS = 10_000;
const PAGES_PER_ROUND = 100;

const aadOf = (scope, field, id) => JSON.stringify(['person', field, `${scope}/person/${id}`]);

/**
 * What each ORM's adapter adds to a page of rows, and how fast it moves a column beside TypeORM with
 * two columns. With `checkout`, that one and its service are the other checkout's.
 */
export default async function adapters(
  mariadb,
  { rows: [count = '100000'] = [], rounds, bufferPool, checkout = ROOT },
) {
  assert.match(count, /^[1-9]\d*$/, '--rows takes a whole number');
  const { port } = await Postgres.create({ shared_buffers: `${bufferPool}B`, max_wal_size: '2GB' });
  const ways = [
    ['TypeORM, two columns', twoColumns, checkout],
    ...Object.entries(ADAPTERS).map((entry) => [...entry, ROOT]),
  ];
  const [orms, pages] = [[], []];
  for (const [at, [name, open, folder]] of ways.entries()) {
    const scope = `orm${at}`;
    await queryPostgres(port, `CREATE DATABASE ${scope}`);
    const sql = (text, values) => queryPostgres(port, text, values, scope);
    await createTables(sql);
    const load = createRequire(resolve(folder, 'package.json'));
    const client = await connectToNewService(mariadb, folder, load);
    const location = { host: '127.0.0.1', port, username: 'postgres', database: scope };
    const orm = await open({ load, location, client, scope });
    if (orm.page) {
      await addPeople(sql, client, scope);
      pages.push([name, ...(await timePages(orm, client, scope, rounds))]);
    }
    orms.push({ ...orm, name, sql, runs: [] });
  }
  for (const orm of orms) await timeBackfill(orm, WARM_UP_ROWS);
  for (const orm of inTurns(orms, rounds)) orm.runs.push(await timeBackfill(orm, Number(count)));
  table(
    `A page of ${PAGE} rows with three sealed fields, on PostgreSQL (target: at most 25% more)`,
    ['ORM', 'Plain query and client.open: ms', 'With the adapter: ms', 'Added'],
    pages,
  );
  const ratesOf = ({ runs }) => ({ rates: runs.map(({ rate }) => rate) });
  table(
    `Moving a column of ${whole(count)} rows, on PostgreSQL (target: 1× two columns)`,
    ['ORM', 'Rows a second', 'Against two columns', 'Live heap MiB: at a tenth', 'At nine tenths'],
    orms.map((orm) => {
      const figure = (name) => whole(median(orm.runs.map((run) => run[name])));
      const { text } = ratioOf(ratesOf(orm), ratesOf(orms[0]));
      return [orm.name, figure('rate'), text, figure('earlyHeap'), figure('lateHeap')];
    }),
  );
}

/** Each way has a store of its own, on MariaDB, where every release can keep its keys. */
async function connectToNewService({ port }, folder, load) {
  const store = await Store.create({ dialect: 'mysql', port, main: commandIn(folder) });
  const token = await store.client('bench');
  const { FieldkeyClient } = load('fieldkey/client');
  const client = new FieldkeyClient({ url: (await serveAsShipped(store)).url, token });
  onCleanUp(() => client.close());
  return client;
}

function createTables(sql) {
  return sql(`
    CREATE TABLE person (id serial PRIMARY KEY, city text, ${FIELDS.map((name) => `${name}_cipher_text text`)});
    CREATE TABLE customer (id serial PRIMARY KEY, email text, email_cipher_text text,
      email_cipher_id varchar(64), email_moved varchar(64))`);
}

async function addPeople(sql, client, scope) {
  for (const id of times(PAGE, (at) => at + 1)) {
    const subject = `${scope}/person/${id}`;
    const sealed = await client.seal(
      FIELDS.map((field) => ({
        data: `${field} of person ${id}`,
        subject,
        aad: aadOf(scope, field, id),
      })),
    );
    await sql("INSERT INTO person VALUES ($1, 'Oslo', $2, $3, $4)", [id, ...sealed]);
  }
}

/** The two ways take turns, so that both meet the same machine. */
async function timePages({ plainPage, page }, client, scope, rounds) {
  const byHand = async () =>
    client.open(
      (await plainPage()).flatMap((row) =>
        FIELDS.map((field) => ({ sealed: row[field], aad: aadOf(scope, field, row.id) })),
      ),
    );
  assert.deepEqual(
    (await page()).flatMap((row) => FIELDS.map((field) => row[field])),
    (await byHand()).map(({ data }) => data),
  );
  const spent = [[], []];
  for (let turn = 0; turn < WARM_UP_PAGES + rounds * PAGES_PER_ROUND; turn++)
    for (const [at, read] of [byHand, page].entries()) {
      const started = performance.now();
      await read();
      if (turn >= WARM_UP_PAGES) spent[at].push(performance.now() - started);
    }
  const [plain, adapted] = spent.map(median);
  return [
    milliseconds(plain),
    milliseconds(adapted),
    `${Math.round((adapted / plain - 1) * 100)}%`,
  ];
}

function liveHeapMib() {
  setFlagsFromString('--expose-gc');
  runInNewContext('gc')();
  return process.memoryUsage().heapUsed / 2 ** 20;
}

/** The ids go on from the last round, so each row needs a new key. */
async function timeBackfill({ backfill, sql }, count) {
  await sql(`TRUNCATE customer;
    INSERT INTO customer (email) SELECT 'customer' || n || '@example.com' FROM generate_series(1, ${count}) n;
    ANALYZE customer`);
  let earlyHeap, lateHeap;
  const onProgress = ({ rows }) => {
    if (rows >= 0.1 * count) earlyHeap ??= liveHeapMib();
    if (rows >= 0.9 * count) lateHeap ??= liveHeapMib();
  };
  const started = performance.now();
  const { written } = await backfill({ onProgress });
  assert.equal(written, count);
  return { rate: (count * 1000) / (performance.now() - started), earlyHeap, lateHeap };
}
