import { MigrationExecutor } from 'typeorm';
import { describeLocation } from '../config/database-url';
import { OperatorError } from '../errors';
import { type Database, NO_DEADLINE } from './database';
import { withMigrationLock } from './migration-lock';
import type { Session } from './session';

/** Brings the schema up to date, and returns the names of the migrations this call applied. */
export async function migrate(database: Database): Promise<string[]> {
  if ((await pendingMigrations(database)).length === 0) return [];
  let applied: string[] = [];
  await withMigrationLock(database, async () => {
    applied = await pendingMigrations(database);
    await database.run(async (session) => {
      const executor = new MigrationExecutor(session.runner.dataSource, session.runner);
      executor.transaction = 'none';
      await session.begin();
      await executor.executePendingMigrations();
      await session.commit();
    }, NO_DEADLINE);
  });
  return applied;
}

async function pendingMigrations(database: Database): Promise<string[]> {
  const shipped = database.schema.migrations.map(({ name }) => name);
  const applied = await database.run(appliedMigrations);
  const unknown = applied.find((name) => !shipped.includes(name));
  if (unknown === undefined) return shipped.filter((name) => !applied.includes(name));
  const where = describeLocation(database.location);
  // Every migration's name starts with that of its store.
  const store = /^(Keys|Users)/.exec(unknown)?.[0];
  if (store === undefined)
    throw new OperatorError(`${where} holds another program's migrations; use an empty database`);
  if (!shipped[0]?.startsWith(store))
    throw new OperatorError(
      `${where} already holds the ${store.toLowerCase()} store; give keys and users a database each`,
    );
  throw new OperatorError(`${where} was written by a newer release of fieldkey; upgrade this one`);
}

async function appliedMigrations(session: Session): Promise<string[]> {
  if (!(await session.runner.hasTable('migrations'))) return [];
  const rows = await session.select<{ name: string }>('SELECT name FROM migrations');
  return rows.map(({ name }) => name);
}
