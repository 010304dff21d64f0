import { writeFileSync } from 'node:fs';
import { peakMib } from '../../test/support/process';
import { alternate, ratioOf } from '../load';
import { chart, ratesTable, table } from '../report';
import { baseline, casesOf, ceiling, fieldkey, peer, STORED_KEYS } from '../subjects';

const MARIADB = 'fieldkey, MariaDB';
const SQLITE = 'fieldkey, SQLite';
const WORKERS = 'fieldkey, 2 workers';

// Work, the server that it is held against, and the least ratio of rates.
const TARGETS = [
  ['encrypt, batches of 100', 'OpenBao', 0.9],
  ['decrypt, batches of 100', 'OpenBao', 0.9],
  ['encrypt, 64 connections', 'OpenBao', 1.7],
  ['decrypt, 64 connections', 'OpenBao', 1.6],
  ['encrypt, 1 connection', 'OpenBao', 0.5],
  ['decrypt, 1 connection', 'OpenBao', 0.5],
  ['encrypt, 64 connections', 'baseline', 5],
  ['decrypt, 64 connections', 'baseline', 4],
  ['encrypt, batches of 100', 'baseline', 25, 'encrypt, 64 connections'],
  ['encrypt, 1 connection', 'baseline', 1],
  ['encrypt, 64 connections', 'ceiling', 0.6],
];

export default async function compare(mariadb, options) {
  const [mysql, sqlite] = [{ dialect: 'mysql', port: mariadb.port }, { dialect: 'sqlite' }];
  // Those that are compared take their turns next to each other.
  const subjects = [
    await fieldkey(SQLITE, sqlite, STORED_KEYS),
    await fieldkey(MARIADB, mysql, STORED_KEYS),
    ...(options.peer ? [await peer(options.peer, options.peerPid)] : []),
    await fieldkey(WORKERS, mysql, STORED_KEYS, 2),
    await baseline(mariadb, STORED_KEYS),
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
      // Baseline and ceiling are one process each, while OpenBao uses every core.
      const withWorkers = other === 'OpenBao' ? `${two.ratio.toFixed(2)}×` : '';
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
    'Peak memory (target: under 250 MiB)',
    ['Server', 'MiB'],
    subjects
      .filter(({ name, pid }) => pid && name !== WORKERS)
      .map(({ name, pid }) => [name, peakMib(pid)]),
  );
  if (options.chart)
    writeFileSync(options.chart, chart(results.filter(({ work }) => work.includes('64'))));
}
