import assert from 'node:assert/strict';
import { Postgres } from '../../test/support/postgres';
import { peakMib } from '../../test/support/process';
import { alternate, ratioOf } from '../load';
import { ratesTable, table } from '../report';
import { casesOf, fieldkey, STORED_KEYS, WORK } from '../subjects';

const TARGET = 0.9;

/** PostgreSQL beside MariaDB, each with the same cache and log size, and a flush on every commit. */
export default async function postgres(mariadb, options) {
  const keys = Number(options.rows?.[0] ?? STORED_KEYS);
  assert.ok(
    keys > 0 && keys % 1000 === 0 && keys <= 250_000,
    'Give --rows as a multiple of 1000, up to 250000',
  );
  const { port } = await Postgres.create({
    shared_buffers: `${options.bufferPool}B`,
    max_wal_size: '2GB',
  });
  const subjects = [
    await fieldkey('PostgreSQL', { dialect: 'postgres', port }, keys),
    await fieldkey('MariaDB', { dialect: 'mysql', port: mariadb.port }, keys),
  ];
  const results = await alternate(casesOf(subjects), options);

  ratesTable('Values a second', results);
  table(
    `PostgreSQL's rate as a multiple of MariaDB's (target: ${TARGET}×)`,
    ['Work', 'Measured', 'Result'],
    WORK.map(([work]) => {
      const { ratio, text } = ratioOf(...results.filter((result) => result.work === work));
      return [work, text, ratio >= TARGET ? 'met' : 'missed'];
    }),
  );
  table(
    'Peak memory (target: under 250 MiB)',
    ['Server', 'MiB'],
    subjects.map(({ name, pid }) => [name, peakMib(pid)]),
  );
}
