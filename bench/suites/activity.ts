import assert from 'node:assert/strict';
import { randomBytes, randomUUID } from 'node:crypto';
import { packBlock } from '../../src/cipher/audit/block';
import { DAY } from '../../src/common/base/time';
import { sleep, times } from '../../test/support/resources';
import { Store } from '../../test/support/store';
import { measure, median, workload } from '../load';
import { milliseconds, table, whole } from '../report';
import { serveAsShipped } from '../subjects';

/** About what one commit holds under 64 connections, each entry from a request of its own. */
const PER_BLOCK = 25;
const CLIENTS = 20;
const CHAINS = 4;
const CONNECTIONS = 64;
const SUBJECT_KEYS = 200_000;

function template(client) {
  const run = times(PER_BLOCK, (at) => ({
    ...{
      client,
      actor: 'billing',
      reason: 'monthly invoice',
      target: null,
      requestId: randomUUID(),
    },
    operation: at % 5 ? 'decrypt' : 'encrypt',
    outcome: at === 7 ? 'decryption_failed' : 'ok',
    ...{ cipherId: randomBytes(16), subjectHash: randomBytes(16), mac: randomBytes(32) },
  }));
  return packBlock(run);
}

/** Copies a block of each client evenly over the last 29 days. Counting checks no MAC. */
async function fill(store, entries) {
  await store.sql('keys', 'CREATE TABLE templates (n int PRIMARY KEY, texts text, entries blob)');
  for (let n = 0; n < CLIENTS; n++) {
    const { texts, entries } = template(`client-${n}`);
    await store.sql('keys', 'INSERT INTO templates VALUES (?, ?, ?)', [n, texts, entries]);
  }
  const blocks = Math.ceil(entries / PER_BLOCK / CHAINS);
  const numbers =
    store.dialect === 'mysql'
      ? `seq_0_to_${blocks - 1} numbers STRAIGHT_JOIN`
      : `(WITH RECURSIVE up(seq) AS (SELECT 0 UNION ALL SELECT seq + 1 FROM up LIMIT ${blocks})
          SELECT seq FROM up) numbers CROSS JOIN`;
  const [start, stepMs] = [Date.now() - 29 * DAY, Math.floor((29 * DAY) / blocks)];
  for (let chain = 0; chain < CHAINS; chain++)
    await store.sql(
      'keys',
      `INSERT INTO audit_blocks (chain_id, seq, entry_count, occurred_at, namespace, mac, texts, entries)
      SELECT ?, seq * ${PER_BLOCK} + 1, ${PER_BLOCK}, ${start} + seq * ${stepMs}, 'bench', ?, texts, entries
      FROM ${numbers} templates ON n = seq % ${CLIENTS}`,
      [Buffer.alloc(8, chain), randomBytes(32)],
    );
  return blocks * CHAINS * PER_BLOCK;
}

async function timed(work) {
  const started = performance.now();
  return { result: await work(), ms: performance.now() - started };
}

async function run(name, storeOptions, { rows, rounds, seconds }) {
  const store = await Store.create(storeOptions);
  const token = await store.client('bench');
  const entries = await fill(store, Number(rows?.[0] ?? 10_000_000));
  const { result: server, ms: startMs } = await timed(() => serveAsShipped(store));
  const api = server.as(token);
  const chart = (range) => api.ok('POST', '/audit/activity', { range });
  const firstOpen = await timed(() => chart('month'));
  const counted = await timed(async () => {
    while ((await chart('hour')).isCounting) await sleep(500);
  });

  const filled = (await chart('month')).clients.filter(({ client }) =>
    client.startsWith('client-'),
  );
  const counts = filled.flatMap(({ reads, writes, refusals }) => [
    ...reads,
    ...writes,
    ...refusals,
  ]);
  assert.equal(
    counts.reduce((sum, count) => sum + count),
    entries,
  );
  // As the page opens: the chart and the first entries at once.
  const open = (range) =>
    timed(() => Promise.all([chart(range), api.ok('POST', '/audit/search', { limit: 25 })]));
  const opening = [];
  for (const range of ['hour', 'day', 'month']) {
    const tries = [];
    while (tries.length < 9) tries.push((await open(range)).ms);
    opening.push(`${milliseconds(median(tries))} (${milliseconds(Math.max(...tries))})`);
  }
  table(
    `The audit page on ${whole(entries)} entries, ${name}`,
    ['Start ms', 'First chart ms', 'First count s', 'Hour ms (slowest)', 'Day', 'Month'],
    [[whole(startMs), whole(firstOpen.ms), whole((firstOpen.ms + counted.ms) / 1000), ...opening]],
  );
  await hotPath(name, store, server, token, { rounds, seconds });
  await server.stop();
}

async function hotPath(name, store, server, token, { rounds, seconds }) {
  const api = server.as(token);
  const load = workload({
    url: `${server.url}/decrypt`,
    headers: { Authorization: `Bearer ${token}` },
    bodies: await api.encryptAll(times(1000, () => ({ data: 'x', subject: randomUUID() }))),
    check: ({ data }) => assert.equal(data, 'x'),
  });
  const chart = () => api.ok('POST', '/audit/activity', { range: 'month' });
  const moveCursors = (to) => store.sql('keys', `UPDATE activity_cursors SET counted_seq = ${to}`);
  // The service has no switch for counting, but has nothing to count while its cursors are ahead.
  const rest = () => moveCursors(2 ** 50);
  const cases = {
    'Not counting': async () => {},
    'Counting as it goes': async () => {
      const end = 'SELECT MAX(seq) FROM audit_blocks WHERE chain_id = activity_cursors.chain_id';
      await moveCursors(`COALESCE((${end}), 0) + 100`);
    },
    'Counting an old trail': () => moveCursors(0).then(chart),
  };
  await measure(load, CONNECTIONS, 2 * seconds);
  await chart();
  const results = Object.keys(cases).map(() => []);
  for (let round = 0; round < rounds; round++)
    for (const [at, prepare] of Object.values(cases).entries()) {
      await rest();
      await sleep(500);
      await prepare();
      // A whole number of the ten seconds between two counts.
      results[at].push(await measure(load, CONNECTIONS, 10 * Math.ceil(seconds / 10)));
    }
  const figure = (at, which) => median(results[at].map((result) => result[which]));
  table(
    `Decrypts beside it, ${CONNECTIONS} connections, ${name}`,
    ['The service is', 'A second', 'Share', 'p99 ms'],
    Object.keys(cases).map((label, at) => [
      label,
      whole(figure(at, 'rate')),
      `${(figure(at, 'rate') / figure(0, 'rate')).toFixed(2)}×`,
      milliseconds(figure(at, 'p99')),
    ]),
  );
}

/** How long a probe waits while the service reads all that it has of one very large subject. */
async function largeSubject(name, storeOptions) {
  const store = await Store.create(storeOptions);
  const token = await store.client('bench');
  const server = await serveAsShipped(store);
  const api = server.as(token);
  const subject = 'customer/7';
  const items = times(1000, () => ({ data: 'x', subject }));
  for (let made = 0; made < SUBJECT_KEYS; made += items.length) await api.encryptAll(items);
  const reads = [
    ['/subjects/record', { subject }],
    ['/subjects/keys', { subject }],
    ['/audit/search', { subject, operation: 'shred' }],
    ['/audit/activity', { range: 'month' }],
  ];
  const results = [];
  for (const [path, body] of reads) {
    let [isReading, slowest] = [true, 0];
    const reading = timed(() => api.ok('POST', path, body)).finally(() => (isReading = false));
    while (isReading) {
      const probe = await timed(() => api.ok('GET', '/health/live'));
      slowest = Math.max(slowest, probe.ms);
      await sleep(2);
    }
    results.push([path, whole((await reading).ms), milliseconds(slowest)]);
  }
  table(
    `A subject with ${whole(SUBJECT_KEYS)} keys, ${name}`,
    ['Route', 'Its answer ms', 'Slowest /health/live ms'],
    results,
  );
  await server.stop();
}

export default async function activity(mariadb, options) {
  const stores = {
    MariaDB: { dialect: 'mysql', port: mariadb.port },
    SQLite: { dialect: 'sqlite' },
  };
  for (const [name, storeOptions] of Object.entries(stores)) {
    await run(name, storeOptions, options);
    await largeSubject(name, storeOptions);
  }
}
