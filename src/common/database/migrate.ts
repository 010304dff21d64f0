import { MigrationExecutor } from 'typeorm';
import { OperatorError } from '../base/errors';
import type { Database } from './database';
import { withMigrationLock } from './migration-lock';

/** Brings the schema up to date, and returns the names of the migrations this call applied. */
export async function migrate(database: Database): Promise<string[]> {
  if ((await pendingMigrations(database)).length === 0) return [];
  return withMigrationLock(database, async () => {
    const pending = await pendingMigrations(database);
    await database.withoutDeadline((manager) =>
      manager.transaction(({ queryRunner }) =>
        new MigrationExecutor(database, queryRunner).executePendingMigrations(),
      ),
    );
    return pending;
  });
}

export function hasTable(database: Database, table: string): Promise<boolean> {
  const runner = database.createQueryRunner();
  return runner.hasTable(table).finally(() => runner.release());
}

async function pendingMigrations(database: Database): Promise<string[]> {
  const shipped = database.migrations.map(({ constructor }) => constructor.name);
  if (!(await hasTable(database, 'migrations'))) return shipped;
  const rows = await database.query<{ name: string }[]>('SELECT name FROM migrations');
  const applied = rows.map(({ name }) => name);
  const unknown = applied.find((name) => !shipped.includes(name));
  if (unknown === undefined) return shipped.filter((name) => !applied.includes(name));
  const where = database.description;
  // Every migration's name starts with that of its store.
  const store = /^(Keys|Users|Journal)/.exec(unknown)?.[0];
  if (store === undefined)
    throw new OperatorError(`${where} holds another program's migrations; use an empty database`);
  if (!shipped[0]?.startsWith(store))
    throw new OperatorError(
      `${where} already holds the ${store.toLowerCase()} store; give keys and users a database each`,
    );
  throw new OperatorError(`${where} was written by a newer release of fieldkey; upgrade this one`);
}
