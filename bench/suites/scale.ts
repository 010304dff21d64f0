import { peakMib } from '../../test/support/process';
import { alternate } from '../load';
import { ratesTable, table, whole } from '../report';
import { fieldkey } from '../subjects';

export default async function scale(mariadb, options) {
  const subjects = [];
  for (const keys of [1_000_000, 10_000_000])
    subjects.push(
      await fieldkey(`${whole(keys)} keys`, { dialect: 'mysql', port: mariadb.port }, keys),
    );
  const cases = ['encrypt', 'decrypt'].flatMap((kind) =>
    subjects.map(({ name, loads }) => ({
      subject: name,
      work: `${kind}, 64 connections`,
      load: loads[kind],
      connections: 64,
    })),
  );
  const results = await alternate(cases, options);
  ratesTable('Size of the store', results);
  const ratio = (first) => `${(results[first + 1].rate / results[first].rate).toFixed(2)}×`;
  table(
    'Ten times the keys (target: 0.8× the rate)',
    ['encrypt', 'decrypt', 'Peak MiB, small and large'],
    [[ratio(0), ratio(2), subjects.map(({ pid }) => peakMib(pid)).join(' and ')]],
  );
}
