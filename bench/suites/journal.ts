import assert from 'node:assert/strict';
import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { openApplication } from '../../test/support/application';
import { CHUNK } from '../../src/cipher/erasure/erasure';
import { JournalWriter } from '../../src/cipher/erasure/journal/journal-writer';
import { newCipherId } from '../../src/crypto/cipher-id';
import { temporaryFolder, times } from '../../test/support/resources';
import { Store } from '../../test/support/store';
import { median } from '../load';
import { table, whole } from '../report';

/** Through the service's own writer, which moves the store's cursor as a shred does. */
async function fill(store, entries) {
  const app = await openApplication(store);
  const shred = { kind: 'shred', namespace: 'app', client: 'app', destroyAt: null } as const;
  for (let written = 0; written < entries; written += CHUNK) {
    const request = { ...shred, requestId: crypto.randomUUID(), shreddedAt: Date.now() };
    const chunk = times(Math.min(CHUNK, entries - written), () => ({
      ...request,
      id: newCipherId(),
    }));
    await app.stores.keys.atomically((manager) => app.get(JournalWriter).append(manager, chunk));
  }
  await app.close();
}

async function secondsToStart(store, env = {}) {
  const began = performance.now();
  const server = await store.serve({ env });
  const seconds = (performance.now() - began) / 1000;
  await server.stop();
  return seconds;
}

async function medianStart(store, rounds, env?) {
  const samples = [];
  while (samples.length < rounds) samples.push(await secondsToStart(store, env));
  return median(samples);
}

export default async function journal(mariadb, { rounds, rows = [1_000_000] }) {
  const results = [];
  for (const entries of rows.map(Number))
    for (const [name, options] of [
      ['SQLite', { dialect: 'sqlite' }],
      ['MariaDB', { dialect: 'mysql', port: mariadb.port }],
    ] as const) {
      const folder = temporaryFolder();
      const store = await Store.create({ ...options, env: { FIELDKEY_ERASURE_JOURNAL: folder } });
      console.error(`Journalling ${entries} shreds on ${name}`);
      await fill(store, entries);
      const bytes = readdirSync(folder).reduce(
        (sum, file) => sum + statSync(join(folder, file)).size,
        0,
      );
      const seconds = [
        await medianStart(store, rounds, { FIELDKEY_ERASURE_JOURNAL: '' }),
        await medianStart(store, rounds),
      ];
      // As after a restore that lacks one whole file.
      const [lost] = await store.sql('keys', 'SELECT * FROM journal_cursors ORDER BY entries DESC');
      await store.sql('keys', 'DELETE FROM journal_cursors WHERE file = ?', [lost.file]);
      seconds.push(await secondsToStart(store));
      assert.equal(await store.count('keys', 'record_keys WHERE destroyed_at > 0'), lost.entries);
      const figures = seconds.map((value) => value.toFixed(1));
      results.push([name, whole(entries), whole(bytes / entries), ...figures]);
    }
  table(
    'Seconds from start to listening',
    ['Database', 'Entries', 'Bytes an entry', 'No journal', 'All applied', '10,000 to apply'],
    results,
  );
}
