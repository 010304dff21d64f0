import { OperatorError } from '../common/base/errors';
import type { Settings } from '../common/config/settings';
import { type DatabaseLocation, isSameDatabase } from '../common/database/dialects';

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
