import assert from 'node:assert/strict';
import { CLI, peakMib } from '../../test/support/process';
import { alternate, ratioOf } from '../load';
import { ratesTable, table } from '../report';
import { casesOf, commandIn, fieldkey, STORED_KEYS, WORK } from '../subjects';

/** This code against another built checkout, such as the last release, on each database. */
export default async function checkout(mariadb, options) {
  assert.ok(options.checkout, 'Name the other checkout with --checkout FOLDER');
  const other = commandIn(options.checkout);
  const databases = {
    MariaDB: { dialect: 'mysql', port: mariadb.port },
    SQLite: { dialect: 'sqlite' },
  };
  const keys = Number(options.rows?.[0] ?? STORED_KEYS);
  assert.ok(keys > 0 && keys % 1000 === 0, 'Give --rows as a multiple of 1000');

  const subjects = [];
  for (const [database, storeOptions] of Object.entries(databases))
    for (const [code, main] of Object.entries({ this: CLI, other }))
      subjects.push(await fieldkey(`${code}, ${database}`, { ...storeOptions, main }, keys));
  const results = await alternate(casesOf(subjects), options);
  const resultOf = (subject, work) =>
    results.find((result) => result.subject === subject && result.work === work);

  ratesTable('Values a second', results);
  const names = Object.keys(databases);
  const ratio = (database, work) =>
    ratioOf(resultOf(`this, ${database}`, work), resultOf(`other, ${database}`, work)).text;
  table(
    "This checkout's rate as a multiple of the other's",
    ['Work', ...names],
    WORK.map(([work]) => [work, ...names.map((database) => ratio(database, work))]),
  );
  table(
    'Peak memory',
    ['Server', 'MiB'],
    subjects.map(({ name, pid }) => [name, peakMib(pid)]),
  );
}
