import { copyFileSync, existsSync, renameSync } from 'node:fs';
import { dirname } from 'node:path';
import { errorCodeOf, OperatorError } from '../../common/base/errors';
import { openSqlite } from '../../common/database/sqlite-driver';
import { makePrivateDirectory, syncToDisk } from '../../common/files/private-file';
import { fileIn, STORE_NAMES, type StoreFiles, unpack } from './backup-archive';
import { withScratchFolder } from './scratch-folder';
import { beginRestore, endRestore, isRestoreUnfinished } from './store-marks';
import { countUndoneErasures, type UndoneErasures } from './undone-erasures';

interface RestoreReport {
  backupCreatedAt: string;
  /** The files that were in the way. */
  setAside: string[];
  /** Missing unless a store was replaced that could still be read. */
  undone?: UndoneErasures;
}

interface RestoreOptions {
  force: boolean;
  /** Checks and amends the unpacked files. The store is touched only if this succeeds. */
  prepare(staged: StoreFiles, backupAt: number): Promise<void>;
}

export async function restore(
  archive: string,
  targets: Required<StoreFiles>,
  options: RestoreOptions,
): Promise<RestoreReport> {
  const existing = Object.values(targets).filter((path) => existsSync(path));
  if (existing.length > 0 && !options.force)
    throw new OperatorError(
      `${existing[0]} exists; restore into an empty FIELDKEY_DATA_DIR, or add --force to set the present store aside`,
    );
  existing.forEach(assertUnused);
  const home = dirname(targets.keys);
  makePrivateDirectory(home);
  let isUntouched = !isRestoreUnfinished(targets.keys);
  // A store that is there stays whole until it is replaced. An empty folder must not start as new.
  if (!existsSync(targets.keys)) beginRestore([targets.keys]);
  try {
    return await withScratchFolder(home, home, async (folder) => {
      const { createdAt, sha256 } = await unpack(archive, folder);
      const staged = {
        keys: fileIn(folder, 'keys'),
        users: sha256.users && fileIn(folder, 'users'),
      };
      for (const path of Object.values(staged)) if (path) assertIntact(path, archive);
      await options.prepare(staged, Date.parse(createdAt));
      existing.forEach(assertUnused);
      const undone = isUntouched ? countUndoneErasures(staged, targets) : undefined;
      isUntouched = false;
      return { backupCreatedAt: createdAt, setAside: installAll(staged, targets), undone };
    });
  } finally {
    if (isUntouched) endRestore([targets.keys]);
  }
}

function installAll(staged: StoreFiles, targets: Required<StoreFiles>): string[] {
  const stores = STORE_NAMES.filter((store) => staged[store]);
  const paths = stores.map((store) => targets[store]);
  for (const path of paths) makePrivateDirectory(dirname(path));
  beginRestore(paths);
  const suffix = `.replaced-${Date.now()}`;
  const setAside = stores.flatMap((store) =>
    install(staged[store] as string, targets[store], suffix),
  );
  endRestore(paths);
  return setAside;
}

function install(source: string, target: string, suffix: string): string[] {
  // The keys are staged beside their target. The users file may lie on another disk.
  const isBeside = dirname(dirname(source)) === dirname(target);
  const incoming = isBeside ? source : `${target}.incoming`;
  if (!isBeside) copyFileSync(source, incoming);
  syncToDisk(incoming);
  // A WAL left beside the restored file would be applied to it.
  const parts = ['', '-wal', '-shm'].filter((part) => existsSync(target + part));
  for (const part of parts) renameSync(target + part, target + suffix + part);
  renameSync(incoming, target);
  syncToDisk(dirname(target));
  return parts.map((part) => target + suffix + part);
}

function assertIntact(path: string, archive: string): void {
  const database = openSqlite(path);
  try {
    if (database.pragma('integrity_check', { simple: true }) !== 'ok')
      throw new OperatorError(`a database in ${archive} is corrupt; try another backup`);
  } finally {
    database.close();
  }
}

export function assertUnused(path: string): void {
  const database = openSqlite(path, { timeout: 0 });
  try {
    database.exec('PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE');
  } catch (error) {
    // Any other failure means a damaged file, which is what a restore is for.
    if (errorCodeOf(error).startsWith('SQLITE_BUSY'))
      throw new OperatorError(`${path} is in use; stop the service first`);
  } finally {
    database.close();
  }
}
