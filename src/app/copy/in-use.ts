import { setTimeout as sleep } from 'node:timers/promises';
import { OperatorError } from '../../common/base/errors';
import { SECOND } from '../../common/base/time';
import type { Settings } from '../../common/config/settings';
import type { Database } from '../../common/database/database';
import { databaseAt, type DatabaseLocation } from '../../common/database/dialects';
import { assertUnused } from '../backup/restore';
import { cannotUse } from '../stores';

/** A service asks each of its databases something every two seconds, even with no requests. */
const QUIET_SECONDS = 3;

/** Throws if a service or a command has the database open. This process must have closed it. */
export async function assertStopped(location: DatabaseLocation, settings: Settings): Promise<void> {
  if (location.file) return assertUnused(location.file);
  await withDatabase(location, settings, async (database) => {
    if ((await database.idleSecondsOfOtherSessions()).length === 0) return;
    // A pooler keeps sessions open that nobody uses, and some of them were ours a moment ago.
    await sleep((QUIET_SECONDS + 1) * SECOND);
    if ((await database.idleSecondsOfOtherSessions()).some((idle) => idle < QUIET_SECONDS))
      throw new OperatorError(`${database.description} is in use; stop the service first`);
  });
}

/** Connects without opening it as a store, so nothing is migrated. */
export async function withDatabase<Result>(
  location: DatabaseLocation,
  settings: Settings,
  work: (database: Database) => Promise<Result>,
): Promise<Result> {
  const database = databaseAt(location, settings.databaseTimeoutMs, {});
  try {
    return await work(await database.initialize());
  } catch (error) {
    throw cannotUse(database, error);
  } finally {
    if (database.isInitialized) await database.destroy();
  }
}
