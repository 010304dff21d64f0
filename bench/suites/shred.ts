import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { Postgres } from '../../test/support/postgres';
import { temporaryFolder, times } from '../../test/support/resources';
import { Store } from '../../test/support/store';
import { median, ratioOf } from '../load';
import { table, whole } from '../report';
import { AAD, serveAsShipped, VALUE } from '../subjects';

const KEYS_A_SUBJECT = 4;

/** Sends the items in batches over some connections, and gives the keys a second. */
async function rateOf(keys, items, { size, connections }, send) {
  const [left, started] = [[...items], performance.now()];
  await Promise.all(
    times(connections, async () => {
      while (left.length > 0) await send(left.splice(0, size));
    }),
  );
  return (keys * 1000) / (performance.now() - started);
}

async function round(api, people) {
  const subjects = times(people, () => randomUUID());
  const items = subjects.flatMap((subject) =>
    times(KEYS_A_SUBJECT, () => ({ data: VALUE, aad: AAD, subject })),
  );
  const encrypts = await rateOf(items.length, items, { size: 100, connections: 8 }, api.encryptAll);
  const shreds = await rateOf(
    items.length,
    subjects,
    { size: 1000, connections: 1 },
    async (some) => {
      const { results } = await api.ok('POST', '/shred/batch', { subjects: some });
      assert.ok(results.every(({ shredded }) => shredded === KEYS_A_SUBJECT));
    },
  );
  return { encrypts, shreds };
}

/** Bulk erasure with a journal, beside the batch encrypts that made the keys. */
export default async function shred(mariadb, { rounds, rows = [5000], bufferPool }) {
  const postgres = await Postgres.create({ shared_buffers: `${bufferPool}B`, max_wal_size: '2GB' });
  const lines = [];
  for (const [name, options] of [
    ['MariaDB', { dialect: 'mysql', port: mariadb.port }],
    ['PostgreSQL', { dialect: 'postgres', port: postgres.port }],
    ['SQLite', { dialect: 'sqlite' }],
  ] as const) {
    const env = { FIELDKEY_ERASURE_JOURNAL: temporaryFolder() };
    const store = await Store.create({ ...options, env });
    const token = await store.client('bench');
    const server = await serveAsShipped(store);
    const results = [];
    // The first round warms up.
    while (results.length <= rounds) results.push(await round(server.as(token), Number(rows[0])));
    await server.stop();
    const [encrypts, shreds] = ['encrypts', 'shreds'].map((work) => ({
      rates: results.slice(1).map((result) => result[work]),
    }));
    const figures = [encrypts, shreds].map(({ rates }) => median(rates));
    lines.push([name, ...figures.map(whole), ratioOf(shreds, encrypts).text]);
  }
  table('Keys a second', ['Database', 'Encrypted in batches', 'Shredded in bulk', 'Ratio'], lines);
}
