import { statSync } from 'node:fs';
import { join } from 'node:path';
import { databaseAt, fileLocation } from '../../../src/common/database/dialects';
import { onCleanUp, temporaryFolder, times } from '../../support/resources';

// It holds a snapshot of the file while it counts.
const SLOW = `SELECT COUNT(*) AS total FROM notes, (
  WITH RECURSIVE up(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM up LIMIT 2000000) SELECT n FROM up)`;

async function open() {
  const file = join(temporaryFolder(), 'test.db');
  const database = await databaseAt(fileLocation(file), 120_000, {}).initialize();
  onCleanUp(() => database.isInitialized && database.destroy());
  await database.query('CREATE TABLE notes (text text)');
  await database.query("INSERT INTO notes VALUES ('a')");
  return {
    database,
    file,
    read: (sql = SLOW) => database.slowRead((manager) => manager.query(sql)),
  };
}

test('a scrub empties the log beside slow reads, and does not wait for all of them', async () => {
  const { database, file, read } = await open();
  await read('SELECT 1');
  let done = 0;
  const reads = times(4, () => read().finally(() => done++));
  await database.scrub();
  expect(statSync(`${file}-wal`).size).toBe(0);
  expect(done).toBeLessThan(reads.length);
  expect(await Promise.all(reads)).toEqual(times(4, () => [{ total: 2_000_000 }]));
});

test('a read that has waited past its deadline is refused, and the next one is served', async () => {
  const { database, read } = await open();
  database.timeoutMs = 20;
  const [, second] = await Promise.allSettled([read(), read()]);
  expect(second.reason).toMatchObject({ code: 'SQLITE_READ_TIMEOUT' });
  database.timeoutMs = 120_000;
  expect(await read('SELECT text FROM notes')).toEqual([{ text: 'a' }]);
});

test('a read after the close is refused, and starts no thread', async () => {
  const { database, read } = await open();
  await database.destroy();
  await expect(read()).rejects.toMatchObject({ code: 'SQLITE_MISUSE' });
});

// As from a long request whose caller has gone. Its thread would keep the process from ending.
test('a write after the close is refused too', async () => {
  const { database } = await open();
  await database.destroy();
  const insert = { table: 'notes', columns: ['text'], rows: [['b']] };
  await expect(database.insertAtomically([insert])).rejects.toMatchObject({
    code: 'SQLITE_MISUSE',
  });
});
