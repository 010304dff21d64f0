import {
  existsSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { basename, join, resolve } from 'node:path';
import { errorCodeOf } from '../../common/base/errors';
import { MINUTE } from '../../common/base/time';
import { openSqlite, type SqliteConnection } from '../../common/database/sqlite-driver';
import { cannotWrite, OWNER_ONLY } from '../../common/files/private-file';

// A scratch folder holds a copy of the keys, which no erasure reaches. So it must not outlive its
// command, however that ends.

const PREFIX = '.fieldkey-scratch-';
const POINTER = '.path';
const LOCK = 'lock';
const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

/** Errors of a write to an open file, which do not say which file it is. */
const WRITE_FAILURE = /^(ENOSPC|EDQUOT|EFBIG|SQLITE_FULL|SQLITE_IOERR_(WRITE|FSYNC|SHMSIZE))$/;

export function isWriteFailure(error: unknown): boolean {
  return WRITE_FAILURE.test(errorCodeOf(error));
}

/**
 * Runs `work` with a private folder in `parent`, from where its result can be renamed into place.
 * A file in `storeFolder` points to the folder, so that the service can remove it after a kill.
 */
export async function withScratchFolder<Result>(
  parent: string,
  storeFolder: string,
  work: (folder: string) => Promise<Result>,
): Promise<Result> {
  for (const place of [parent, storeFolder]) removeAbandonedScratch(place);
  let folder: string;
  try {
    folder = mkdtempSync(join(resolve(parent), PREFIX));
  } catch (error) {
    throw cannotWrite(parent, error);
  }
  const pointer = join(storeFolder, basename(folder) + POINTER);
  let lock: SqliteConnection | undefined;
  const cleanUp = () => {
    for (const signal of SIGNALS) process.off(signal, interrupt);
    lock?.close();
    for (const path of [folder, pointer].filter(existsSync))
      rmSync(path, { recursive: true, force: true });
  };
  const interrupt = (signal: NodeJS.Signals) => {
    cleanUp();
    process.kill(process.pid, signal);
  };
  for (const signal of SIGNALS) process.on(signal, interrupt);
  try {
    lock = takeLock(folder);
    leavePointer(pointer, folder);
    return await work(folder);
  } catch (error) {
    // A restore may copy the users file to another disk.
    const { dest = parent } = error as { dest?: string };
    throw isWriteFailure(error) ? cannotWrite(dest, error) : error;
  } finally {
    cleanUp();
  }
}

function leavePointer(pointer: string, folder: string): void {
  try {
    writeFileSync(pointer, folder, { mode: OWNER_ONLY });
  } catch {
    // A full data disk must not stop a backup. After a kill, the next backup to the same place
    // removes the folder.
  }
}

/** Removes what killed commands left in `parent`, or pointed to from there. Returns those folders. */
export function removeAbandonedScratch(parent: string): string[] {
  const removed: string[] = [];
  for (const name of namesIn(parent).filter((name) => name.startsWith(PREFIX))) {
    const path = join(parent, name);
    try {
      const folder = name.endsWith(POINTER) ? readFileSync(path, 'utf8') : path;
      // A pointer may only name a folder of its own name.
      if (![name, name.slice(0, -POINTER.length)].includes(basename(folder))) continue;
      if (existsSync(folder)) {
        if (!isAbandoned(folder)) continue;
        rmSync(folder, { recursive: true, force: true });
        removed.push(folder);
      } else if (!existsSync(resolve(folder, '..'))) {
        // Its disk may be mounted only on another machine.
        continue;
      }
      rmSync(path, { force: true });
    } catch {
      // Another account's, or just removed by its own command.
    }
  }
  return removed;
}

export function namesIn(folder: string): string[] {
  try {
    return readdirSync(folder);
  } catch {
    return [];
  }
}

function isAbandoned(folder: string): boolean {
  const isFilled = readdirSync(folder).some((name) => !name.startsWith(LOCK));
  // It may be too young to be locked yet.
  if (!isFilled && Date.now() - statSync(folder).mtimeMs < MINUTE) return false;
  let probe: SqliteConnection | undefined;
  try {
    // Only reads, since a new file would fail a command that is removing its own folder.
    probe = openSqlite(join(folder, LOCK), { timeout: 0, readonly: true });
    probe.exec('SELECT 1 FROM sqlite_master');
    return true;
  } catch (error) {
    return !errorCodeOf(error).startsWith('SQLITE_BUSY');
  } finally {
    probe?.close();
  }
}

// The system releases this lock when the process ends. A pid file would not work across containers.
function takeLock(folder: string): SqliteConnection {
  const lock = openSqlite(join(folder, LOCK), { timeout: 0 });
  try {
    return lock.exec('BEGIN EXCLUSIVE');
  } catch (error) {
    lock.close();
    throw error;
  }
}
