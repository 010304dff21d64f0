import { resolve } from 'node:path';
import { inStore, JournalDatabase } from '../cipher/erasure/journal/journal-database';
import { JournalFolder } from '../cipher/erasure/journal/journal-folder';
import type { JournalStorage } from '../cipher/erasure/journal/journal-storage';
import { OperatorError } from '../common/base/errors';
import type { Settings } from '../common/config/settings';
import {
  databaseAt,
  type DatabaseLocation,
  describeLocation,
  isSameDatabase,
  parseDatabaseUrl,
} from '../common/database/dialects';
import type { Logger } from '../common/observability/logger';
import { migrationsOf } from './migrations';

export const JOURNAL_SETTING = 'FIELDKEY_ERASURE_JOURNAL';

// Wide, since a mistyped URL that passed for a folder would have its password printed as a path.
const MEANT_AS_URL = /^\W?[a-z][\w+.-]+:|:\/\/|:[^/\\]*@|password=/i;

/** The journal that `text` names: a folder, or a database's URL. `setting` names it in errors. */
export function journalAt(
  text: string,
  setting: string,
  settings: Settings,
  logger: Logger,
): JournalStorage {
  const location = databaseIn(text, setting);
  if (!location) return new JournalFolder(resolve(text));
  if (isSameDatabase(location, settings.keysDatabase()))
    throw inStore(describeLocation(location), 'key');
  const schema = { migrations: migrationsOf('journal') };
  return new JournalDatabase(databaseAt(location, settings.databaseTimeoutMs, schema), logger);
}

/** A folder as it was given, or a database without its user name and password. */
export function describeJournal(text: string): string {
  const location = databaseIn(text, JOURNAL_SETTING);
  return location ? describeLocation(location) : text;
}

function databaseIn(text: string, setting: string): DatabaseLocation | undefined {
  if (/^\.{0,2}\//.test(text) || !MEANT_AS_URL.test(text)) return undefined;
  const location = parseDatabaseUrl(text, setting);
  if (!location.file) return location;
  throw new OperatorError(
    `${setting} cannot be an SQLite file; name a folder or a database server`,
  );
}
