import { execFileSync } from 'node:child_process';
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { postgresProgram } from '../../support/postgres';
import { temporaryFolder } from '../../support/resources';

/** Copies one database with its own tools. The result puts that back, once the service has stopped. */
export async function snapshot(store, side, skippedTables = []) {
  if (store.dialect === 'mysql') {
    const args = (port) => [
      '--no-defaults',
      '-h127.0.0.1',
      `-P${port}`,
      '-uroot',
      `${store.name}_${side}`,
    ];
    const skipped = skippedTables.map((table) => `--ignore-table=${store.name}_${side}.${table}`);
    const flags = ['--single-transaction', '--hex-blob', ...skipped];
    const input = execFileSync('mariadb-dump', [...args(store.port), ...flags]);
    return (port = store.port) => execFileSync('mariadb', args(port), { input });
  }
  if (store.dialect === 'postgres') {
    const file = join(temporaryFolder(), 'copy.dump');
    const run = (program, ...args) => execFileSync(postgresProgram(program), args);
    run('pg_dump', '--format=custom', `--file=${file}`, store.url(side));
    return () => run('pg_restore', '--clean', '--if-exists', `--dbname=${store.url(side)}`, file);
  }
  const copy = join(temporaryFolder(), 'copy.db');
  await store.sql(side, 'VACUUM INTO ?', [copy]);
  return () => {
    for (const part of ['-wal', '-shm']) rmSync(store.path(`${side}.db${part}`), { force: true });
    writeFileSync(store.path(`${side}.db`), readFileSync(copy));
  };
}
