import { copyFileSync, existsSync, renameSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { errorCodeOf, OperatorError } from '../../common/base/errors';
import { fileLocation, migrationsFor } from '../../common/database/dialects';
import { openSqlite, type SqliteConnection } from '../../common/database/sqlite-driver';
import { syncToDisk } from '../../common/files/private-file';
import { assertFileCopyFinished } from '../copy/unfinished';
import { migrationsOf } from '../migrations';
import { fileIn, pack, STORE_NAMES, type StoreFiles, type StoreName } from './backup-archive';
import { isWriteFailure, withScratchFolder } from './scratch-folder';

interface Source {
  store: StoreName;
  path: string;
}

const LOCK_WAIT_MS = 30_000;

/** To read a database, SQLite must be able to make its `-shm` and `-wal` files beside it. */
const CANNOT_MAKE_FILES = /^SQLITE_(IOERR_SHM|CANTOPEN|READONLY|FULL)/;

/** Its code is the driver's. */
class UnreadableDatabase extends OperatorError {
  readonly code: string;

  constructor(path: string, error: unknown) {
    const code = errorCodeOf(error);
    super(
      `cannot read the database ${path} (${code}); check the file, its permissions and its disk`,
    );
    this.code = code;
  }
}

/** Copies both files as they were at one moment, while the service goes on. */
export async function backUp(files: StoreFiles, archive: string): Promise<StoreName[]> {
  if (existsSync(archive)) throw new OperatorError(`${archive} exists; pick another name`);
  const sources = STORE_NAMES.flatMap((store) =>
    files[store] ? { store, path: files[store] } : [],
  );
  const stores = sources.map(({ store }) => store);
  return withScratchFolder(dirname(archive), dirname(files.keys), async (folder) => {
    await copySnapshots(sources, folder).catch((error: unknown) => {
      if (!(error instanceof UnreadableDatabase && CANNOT_MAKE_FILES.test(error.code))) throw error;
      copyIdleFiles(sources, folder, error);
    });
    for (const { store, path } of sources) assertFileCopyFinished(fileIn(folder, store), path);
    const draft = join(folder, 'backup.tar');
    await pack(folder, stores, draft);
    syncToDisk(draft);
    renameSync(draft, archive);
    syncToDisk(dirname(archive));
    return stores;
  });
}

/** Opening a store migrates it, and the backup before an upgrade is the only way back. */
export function assertNoMigrationDue(files: StoreFiles): void {
  for (const store of STORE_NAMES) {
    const path = files[store];
    if (!path) continue;
    const database = openSnapshot(path);
    try {
      const applied = database.prepare('SELECT name FROM migrations').pluck().all();
      const shipped = migrationsFor(fileLocation(path), migrationsOf(store));
      if (shipped.some(({ name }) => !applied.includes(name)))
        throw new OperatorError(
          `${path} is from an earlier release, and a backup does not migrate it`,
        );
    } finally {
      database.close();
    }
  }
}

async function copySnapshots(sources: Source[], folder: string): Promise<void> {
  const snapshots: (Source & { database: SqliteConnection })[] = [];
  try {
    // No user can change between the start of the two snapshots. Otherwise the users file could name
    // keys that the keys file does not have yet, or has already shredded.
    const users = sources.find(({ store }) => store === 'users');
    const writeLock = users && open(users.path, 'BEGIN IMMEDIATE');
    try {
      for (const source of sources)
        snapshots.push({ ...source, database: openSnapshot(source.path) });
    } finally {
      writeLock?.close();
    }
    for (const { store, path, database } of snapshots)
      await database.backup(fileIn(folder, store)).catch((error: unknown) => {
        throw isWriteFailure(error) ? error : new UnreadableDatabase(path, error);
      });
  } finally {
    for (const { database } of snapshots) database.close();
  }
}

/**
 * For a full or read-only disk, on which SQLite cannot open the store. A running service would have
 * made the files that SQLite lacks, so none should be writing. If one does, `refusal` is thrown.
 */
function copyIdleFiles(sources: Source[], folder: string, refusal: Error): void {
  const parts = sources.flatMap(({ store, path }) =>
    ['', '-wal'].map((suffix) => ({ from: path + suffix, to: fileIn(folder, store) + suffix })),
  );
  const versions = () =>
    parts
      .map(({ from }) => statSync(from, { bigint: true, throwIfNoEntry: false }))
      .map((stats) => `${stats?.size} ${stats?.mtimeNs}`)
      .join();
  const before = versions();
  for (const { from, to } of parts) if (existsSync(from)) copyFileSync(from, to);
  if (versions() !== before) throw refusal;
  // The archive holds no log, so the commits in it move into the copy.
  for (const { store } of sources)
    openSqlite(fileIn(folder, store)).exec('PRAGMA wal_checkpoint(TRUNCATE)').close();
}

function openSnapshot(path: string): SqliteConnection {
  return open(path, 'BEGIN; SELECT 1 FROM migrations');
}

function open(path: string, firstStatement: string): SqliteConnection {
  let database: SqliteConnection | undefined;
  try {
    database = openSqlite(path, { fileMustExist: true, timeout: LOCK_WAIT_MS });
    return database.exec(firstStatement);
  } catch (error) {
    database?.close();
    throw error instanceof OperatorError ? error : new UnreadableDatabase(path, error);
  }
}
