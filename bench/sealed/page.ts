import assert from 'node:assert/strict';
import { times, withCleanUp } from '../../test/support/resources';
import { Store } from '../../test/support/store';
import { median } from '../load';
import { milliseconds, table, whole } from '../report';
import { bytesOf, serveAsShipped, VALUE } from '../subjects';
import { connect } from './rates';

const ROWS = 50;
const FIELDS = ['name', 'email', 'phone'];
/** Enough for the tables to grow by many of the steps in which they take room. */
const PAGES = 300;
const TABLES = ['record_keys', 'audit_blocks', 'audit_index'];

const WAYS = {
  'A key per value': {
    write: (client, items) => client.encryptBatch(items),
    read: (client, items) => client.decryptBatch(items),
  },
  Sealed: {
    write: async (client, items) => (await client.seal(items)).map((sealed) => ({ sealed })),
    read: (client, items) => client.open(items),
  },
};

const pageOf = (page) =>
  times(ROWS, (row) => `customer/${page * ROWS + row}`).flatMap((subject) =>
    FIELDS.map((field) => ({ data: VALUE, subject, aad: `${subject}/${field}` })),
  );

/** Writes pages of new people one after the other, in a new store, and reads each of them once. */
async function measureWay(storeOptions, { write, read }) {
  const store = await Store.create(storeOptions);
  const token = await store.client('bench');
  const client = connect({ url: (await serveAsShipped(store)).url, token });
  async function phase(pages, call) {
    const before = await bytesOf(store, ...TABLES);
    const [answers, latencies] = [[], []];
    for (const items of pages) {
      const started = performance.now();
      answers.push(await call(client, items));
      latencies.push(performance.now() - started);
    }
    const bytes = ((await bytesOf(store, ...TABLES)) - before) / PAGES;
    return { answers, bytes, latency: median(latencies) };
  }
  const pages = times(PAGES, pageOf);
  const written = await phase(pages, write);
  const stored = pages.map((items, page) =>
    items.map(({ aad }, at) => ({ ...written.answers[page][at], aad })),
  );
  const readBack = await phase(stored, read);
  assert.ok(readBack.answers.flat().every(({ data }) => data === VALUE));
  return [written, readBack];
}

export async function comparePages(databases) {
  const rows = [];
  for (const [database, store] of databases) {
    let first;
    for (const [name, way] of Object.entries(WAYS)) {
      const phases = await withCleanUp(() => measureWay(store, way));
      first ??= phases;
      const cells = phases.flatMap(({ latency, bytes }, at) => [
        milliseconds(latency),
        `${whole(bytes)} (${(bytes / first[at].bytes).toFixed(2)}×)`,
      ]);
      rows.push([database, name, ...cells]);
    }
  }
  table(
    `A page of ${ROWS} new people with ${FIELDS.length} fields (target: a third of the bytes)`,
    ['Database', 'Way', 'Write, p50 ms', 'Bytes added', 'Read, p50 ms', 'Bytes added'],
    rows,
  );
}
