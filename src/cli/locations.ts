import { existsSync } from 'node:fs';
import { type Locations, locationsOf } from '../app/locations';
import { OperatorError } from '../common/base/errors';
import { Environment } from '../common/config/environment';
import { Settings } from '../common/config/settings';
import type { DatabaseLocation } from '../common/database/dialects';

export function loadSettings(): Settings {
  return new Settings(Environment.load());
}

export function cipherSide(): Locations {
  return locationsOf(loadSettings(), 'cipher');
}

/** With the cipher side too, unless that is another service. */
export function userSide(): Locations {
  const settings = loadSettings();
  return locationsOf(settings, settings.cipherUrl ? 'users' : undefined);
}

/** Leaves out an embedded users database that was never made. */
export function existingSides(): Locations {
  const { keys, users } = locationsOf(loadSettings());
  return { keys, users: users && isMissing(users) ? undefined : users };
}

export function isMissing(location: DatabaseLocation): boolean {
  return location.file !== undefined && !existsSync(location.file);
}

export function assertExists(location: DatabaseLocation | undefined): void {
  if (location && isMissing(location))
    throw new OperatorError(
      `there is no store at ${location.file}; run this where the service runs, or set FIELDKEY_DATA_DIR or the database URLs`,
    );
}
