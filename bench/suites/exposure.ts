import assert from 'node:assert/strict';
import { randomBytes, randomUUID } from 'node:crypto';
import { packBlock } from '../../src/cipher/audit/block';
import { Keyring } from '../../src/cipher/keyring/keyring';
import { DAY } from '../../src/common/base/time';
import { openApplication } from '../../test/support/application';
import { peakMib } from '../../test/support/process';
import { sleep, times } from '../../test/support/resources';
import { Store } from '../../test/support/store';
import { milliseconds, table, whole } from '../report';
import { serveAsShipped } from '../subjects';

const PER_BLOCK = 100;
const BLOCKS_PER_INSERT = 200;
const LISTED = 1_000_000;
const PER_CALL = 10_000;
const COLUMNS = 'chain_id seq entry_count occurred_at namespace mac texts entries'.split(' ');

/** The worst case: one client made every entry, each about another person. No MAC is checked. */
async function fill(store, blockCount) {
  const app = await openApplication(store);
  const read = { client: 'leaked', actor: null, reason: null, target: null, outcome: 'ok' };
  const ids = { cipherId: randomBytes(16), subjectHash: randomBytes(16), mac: randomBytes(32) };
  const entry = { ...read, ...ids, operation: 'decrypt', requestId: randomUUID() };
  const template = packBlock(times(PER_BLOCK, () => entry));
  const entryBytes = template.entries.length / PER_BLOCK;
  const [chainId, start] = [randomBytes(8), Date.now() - 29 * DAY];
  const blockAt = (n) => {
    const entries = randomBytes(template.entries.length);
    for (let at = 0; at < entries.length; at += entryBytes)
      entries.writeUInt16BE(template.entries.readUInt16BE(), at);
    // One person in each block is on the list.
    app
      .get(Keyring)
      .hashSubject('bench', `customer/${n}`)
      .copy(entries, entryBytes - 16);
    const place = [chainId, n * PER_BLOCK + 1, PER_BLOCK, start + 1000 * n];
    return [...place, 'bench', ids.mac, template.texts, entries];
  };
  for (let done = 0; done < blockCount; done += BLOCKS_PER_INSERT) {
    const rows = times(Math.min(BLOCKS_PER_INSERT, blockCount - done), (n) => blockAt(done + n));
    await app.stores.keys.insertAtomically([{ table: 'audit_blocks', columns: COLUMNS, rows }]);
  }
  // Keeps the chart's counting out of the measurement.
  await store.sql('keys', 'INSERT INTO activity_cursors VALUES (?, 0, ?)', [chainId, 2 ** 50]);
}

/** How long the work takes, and how long single decrypts take meanwhile. */
async function besideDecrypts(api, work) {
  const [sealed, waits, started] = [await api.encrypt('x'), [], performance.now()];
  let ended;
  const working = work().finally(() => (ended = performance.now()));
  while (!ended) {
    const sent = performance.now();
    assert.equal((await api.decrypt(sealed)).body.data, 'x');
    waits.push(performance.now() - sent);
    await sleep(5);
  }
  await working;
  waits.sort((a, b) => a - b);
  const shares = [0.5, 0.99, 1].map((share) => waits[Math.ceil(share * waits.length) - 1]);
  return [((ended - started) / 1000).toFixed(1), ...shares.map(milliseconds)];
}

export default async function exposure(mariadb, { rows }) {
  const blocks = Math.ceil(Number(rows?.[0] ?? 10_000_000) / PER_BLOCK);
  const stores = {
    MariaDB: { dialect: 'mysql', port: mariadb.port },
    SQLite: { dialect: 'sqlite' },
  };
  for (const [name, storeOptions] of Object.entries(stores)) {
    const store = await Store.create(storeOptions);
    const token = await store.client('bench');
    await fill(store, blocks);
    const server = await serveAsShipped(store);
    const api = server.as(token);
    const report = (subjects?) => api.ok('POST', '/audit/exposure', { client: 'leaked', subjects });
    const work = {
      Nothing: () => sleep(2000),
      'Counting the people': async () =>
        assert.equal((await report()).subjects, blocks * PER_BLOCK),
      [`Matching ${whole(LISTED)} subjects`]: async () => {
        let matched = 0;
        for (let done = 0; done < LISTED; done += PER_CALL)
          matched += (await report(times(PER_CALL, (n) => `customer/${done + n}`))).matches.length;
        assert.equal(matched, Math.min(blocks, LISTED));
      },
    };
    const results = [];
    for (const [label, step] of Object.entries(work))
      results.push([label, ...(await besideDecrypts(api, step)), whole(peakMib(server.child.pid))]);
    table(
      `Who was affected, over ${whole(blocks * PER_BLOCK)} entries, ${name}`,
      ['Work', 'Seconds', 'A decrypt beside it, median ms', 'p99', 'Slowest', 'Peak MiB'],
      results,
    );
    await server.stop();
  }
}
