import assert from 'node:assert/strict';
import { createWriteStream } from 'node:fs';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { hashSync } from 'bcrypt';
import { Store } from '../../test/support/store';
import { writeWorkbook } from '../../test/support/workbook';
import { table, whole } from '../report';
import { finishWithPeak } from '../subjects';

// Scrambled, so that the file is not already in the order of the index.
export const usernameOf = (index) =>
  `u${(Math.imul(index, 2_654_435_761) >>> 0).toString(16).padStart(8, '0')}`;
export const idcardOf = (index) => `3000${String(index).padStart(10, '0')}1234`;

function* usersOf(count) {
  const hash = hashSync('a password', 4);
  yield ['username', 'name', 'idcard', 'password_hash'];
  for (let at = 0; at < count; at++) yield [usernameOf(at), '朱晔', idcardOf(at), hash];
}

const WRITERS = {
  csv: (path, count) =>
    pipeline(function* () {
      for (const row of usersOf(count)) yield `${row.join(',')}\n`;
    }, createWriteStream(path)),
  // Every cell is a shared string of its own, which is the worst case for memory.
  xlsx: (path, count) => writeWorkbook(path, [{ rows: () => usersOf(count) }]),
};

export async function importUsers(store, count, format = 'csv') {
  const path = join(store.folder, `users.${format}`);
  await WRITERS[format](path, count);
  console.error(`Importing ${count} users from ${format}`);
  const finished = await finishWithPeak(store.launch(['import', 'users', path, '--json']));
  assert.equal(finished.report.imported, count);
  return finished;
}

export default async function imports(mariadb, { rows = [100_000, 1_000_000] }) {
  const results = [];
  for (const format of Object.keys(WRITERS))
    for (const count of rows.map(Number)) {
      const store = await Store.create({ dialect: 'mysql', port: mariadb.port });
      await store.client('bench');
      const { seconds, peak } = await importUsers(store, count, format);
      results.push([format, whole(count), whole(count / seconds), peak]);
    }
  table(
    'Importing users with BCrypt hashes (target: 5,000 rows a second)',
    ['File', 'Rows', 'Rows a second', 'Peak MiB'],
    results,
  );
}
