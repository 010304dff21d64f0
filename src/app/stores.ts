import { Keyring } from '../keyring/keyring';
import {
  type DatabaseLocation,
  describeLocation,
  isSameDatabase,
} from '../platform/config/database-url';
import type { Settings } from '../platform/config/settings';
import { type Database, KeysDatabase, UsersDatabase } from '../platform/database/database';
import { DatabaseError } from '../platform/database/database-error';
import { migrate } from '../platform/database/migrate';
import { OperatorError } from '../platform/errors';
import type { Logger } from '../platform/logger';
import { KEYS_SCHEMA, USERS_SCHEMA } from './schemas';

/** The databases that a process uses. With `users` alone, the cipher side is another service. */
export interface Locations {
  keys?: DatabaseLocation;
  users?: DatabaseLocation;
}

export type Side = 'cipher' | 'users';

export function locationsOf(settings: Settings, only?: Side): Locations {
  const keys = only === 'users' ? undefined : settings.keysDatabase();
  const users = only === 'cipher' ? undefined : settings.usersDatabase();
  if (keys && users && isSameDatabase(keys, users))
    throw new OperatorError(
      'FIELDKEY_KEYS_DB_URL and FIELDKEY_USERS_DB_URL name the same database; keys must live apart from data, so give each its own',
    );
  return { keys, users };
}

const CURES: [RegExp, string][] = [
  [/ACCESS_DENIED/, "check the account's name, password and grants"],
  [/BAD_DB/, 'create the database first'],
  [/SSL|TLS|CERT|SECURE_TRANSPORT/, "check the URL's ssl options and the server's certificate"],
  [/SQLITE_(NOTADB|CORRUPT)/, 'the file is damaged or no database, so restore a backup'],
  [/SQLITE/, 'check that the file and its folder are writable and the disk has room'],
];

/** Open, migrated databases and, on the cipher side, the keyring. */
export class Stores {
  keys?: KeysDatabase;
  users?: UsersDatabase;
  keyring?: Keyring;
  readonly appliedMigrations: string[] = [];

  static async open(settings: Settings, logger: Logger, locations: Locations): Promise<Stores> {
    const stores = new Stores();
    const timeoutMs = settings.databaseTimeoutMs;
    try {
      if (locations.keys) {
        stores.keys = new KeysDatabase(locations.keys, KEYS_SCHEMA, timeoutMs);
        await stores.prepare(stores.keys, logger);
        stores.keyring = await Keyring.open(stores.keys, settings.rootKey);
      }
      if (locations.users) {
        stores.users = new UsersDatabase(locations.users, USERS_SCHEMA, timeoutMs);
        await stores.prepare(stores.users, logger);
      }
      return stores;
    } catch (error) {
      await stores.close();
      throw error;
    }
  }

  async close(): Promise<void> {
    await Promise.all([this.keys?.close(), this.users?.close()]);
  }

  private async prepare(database: Database, logger: Logger): Promise<void> {
    const where = describeLocation(database.location);
    try {
      this.appliedMigrations.push(...(await migrate(database)));
      for (const warning of await database.durabilityWarnings())
        logger.warn({ database: where }, warning);
    } catch (error) {
      if (!(error instanceof DatabaseError)) throw error;
      const cure = CURES.find(([codes]) => codes.test(error.code))?.[1];
      throw new OperatorError(
        `cannot use the database ${where} (${error.code}); ${cure ?? 'check that its server is running and reachable'}`,
      );
    }
  }
}
