import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { Postgres } from '../../test/support/postgres';
import { peakMib } from '../../test/support/process';
import { alternate, ratioOf } from '../load';
import { chart, ratesTable, table } from '../report';
import { baseline, casesOf, ceiling, fieldkey, peer, STORED_KEYS, vault, WORK } from '../subjects';

const MARIADB = 'fieldkey, MariaDB';
const POSTGRES = 'fieldkey, PostgreSQL';
const PEER = 'Vault transit';
const SQLITE = 'fieldkey, SQLite';
const WORKERS = 'fieldkey, 2 workers';

// Work, the server that it is held against, and the least ratio of rates.
const TARGETS = [
  ['encrypt, batches of 100', PEER, 0.9],
  ['decrypt, batches of 100', PEER, 0.9],
  ['encrypt, 64 connections', PEER, 1.7],
  ['decrypt, 64 connections', PEER, 1.6],
  ['encrypt, 1 connection', PEER, 0.5],
  ['decrypt, 1 connection', PEER, 0.5],
  ['encrypt, 64 connections', 'baseline', 5],
  ['decrypt, 64 connections', 'baseline', 4],
  ['encrypt, batches of 100', 'baseline', 25, 'encrypt, 64 connections'],
  ['encrypt, 1 connection', 'baseline', 1],
  ['encrypt, 64 connections', 'ceiling', 0.6],
];

export default async function compare(mariadb, options) {
  const [mysql, sqlite] = [{ dialect: 'mysql', port: mariadb.port }, { dialect: 'sqlite' }];
  const keys = Number(options.rows?.[0] ?? STORED_KEYS);
  assert.ok(
    keys > 0 && keys % 10_000 === 0 && keys <= 250_000,
    'Give --rows as a multiple of 10000, up to 250000',
  );
  // The same cache and log size as MariaDB has.
  const { port } = await Postgres.create({
    shared_buffers: `${options.bufferPool}B`,
    max_wal_size: '2GB',
  });
  const other = options.peer
    ? await peer(options.peer, options.peerPid)
    : options.vault && (await vault(options.vault));
  if (other) console.log(`${PEER}: ${other.name}`);
  // Those that are compared take their turns next to each other.
  const subjects = [
    await fieldkey(SQLITE, sqlite, keys),
    await fieldkey(POSTGRES, { dialect: 'postgres', port }, keys),
    await fieldkey(MARIADB, mysql, keys),
    ...(other ? [{ ...other, name: PEER }] : []),
    await fieldkey(WORKERS, mysql, keys, 2),
    await baseline(mariadb, keys),
    await ceiling(),
  ];
  const results = await alternate(casesOf(subjects), options);
  const resultOf = (subject, work) =>
    results.find((result) => result.subject === subject && result.work === work);

  ratesTable('Values a second (target at 64 connections: p99 within 3× p50)', results);
  const ratios = TARGETS.filter(([, other]) => subjects.some(({ name }) => name === other)).map(
    ([work, other, target, otherWork = work]) => {
      const [one, two] = [MARIADB, WORKERS].map((own) =>
        ratioOf(resultOf(own, work), resultOf(other, otherWork)),
      );
      // Baseline and ceiling are one process each, while the peer uses every core.
      const withWorkers = other === PEER ? `${two.ratio.toFixed(2)}×` : '';
      return [
        work,
        other,
        `${target}×`,
        one.text,
        one.ratio >= target ? 'met' : 'missed',
        withWorkers,
      ];
    },
  );
  table(
    'Targets on MariaDB',
    ['Work', 'Against', 'Target', 'Measured', 'Result', 'With 2 workers'],
    ratios,
  );
  table(
    "PostgreSQL's rate as a multiple of MariaDB's (target: 0.9×)",
    ['Work', 'Measured'],
    WORK.map(([work]) => [work, ratioOf(resultOf(POSTGRES, work), resultOf(MARIADB, work)).text]),
  );
  table(
    'Peak memory (target: under 250 MiB)',
    ['Server', 'MiB'],
    subjects
      .filter(({ name, pid }) => pid && name !== WORKERS)
      .map(({ name, pid }) => [name, peakMib(pid)]),
  );
  if (options.chart)
    writeFileSync(options.chart, chart(results.filter(({ work }) => work.includes('64'))));
}
