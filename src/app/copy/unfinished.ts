import { OperatorError } from '../../common/base/errors';
import type { Database } from '../../common/database/database';
import { hasTable } from '../../common/database/migrate';
import { openSqlite } from '../../common/database/sqlite-driver';

/** An empty table that a copy makes before all others, and drops once it has been checked. */
export const UNFINISHED_TABLE = 'unfinished_copy';

export async function assertCopyFinished(database: Database): Promise<void> {
  if (await hasTable(database, UNFINISHED_TABLE)) throw unfinished(database.description);
}

/** For a backup, which takes a `snapshot` of the store at `path` without opening it as a store. */
export function assertFileCopyFinished(snapshot: string, path: string): void {
  const file = openSqlite(snapshot, { fileMustExist: true });
  try {
    if (file.prepare('SELECT 1 FROM sqlite_master WHERE name = ?').get(UNFINISHED_TABLE))
      throw unfinished(path);
  } finally {
    file.close();
  }
}

function unfinished(description: string): OperatorError {
  return new OperatorError(
    `${description} is a copy that has not finished; run the same "fieldkey store copy" again, with the settings of the source`,
  );
}
