import { existsSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { OperatorError } from '../../common/base/errors';
import type { Settings } from '../../common/config/settings';
import { createPrivateFile, OWNER_ONLY, syncToDisk } from '../../common/files/private-file';
import type { Locations } from '../locations';
import { namesIn, removeAbandonedScratch } from './scratch-folder';

// Empty files beside an embedded database, by which a lost or half restored one is not taken for new.

type Mark = 'used' | 'restoring';

function markOf(database: string, mark: Mark): string {
  return join(dirname(database), `.${basename(database)}.${mark}`);
}

export function beginRestore(databases: string[]): void {
  for (const path of databases) createPrivateFile(markOf(path, 'restoring'), '');
}

export function endRestore(databases: string[]): void {
  for (const path of databases) {
    for (const leftover of [`${path}.incoming`, markOf(path, 'restoring')])
      rmSync(leftover, { force: true });
    if (existsSync(dirname(path))) syncToDisk(dirname(path));
  }
}

export function isRestoreUnfinished(database: string): boolean {
  return [markOf(database, 'restoring'), `${database}.incoming`].some((path) => existsSync(path));
}

/** Call before opening, which would make what is missing. */
export function assertStoreWhole({ dataDirectory }: Settings, locations: Locations): void {
  const databases = filesOf(locations);
  for (const path of databases) removeAbandonedScratch(dirname(path));
  for (const path of databases)
    if (isRestoreUnfinished(path))
      throw new OperatorError(
        `a restore of ${path} has not finished; run the same "fieldkey restore" again, with --force`,
      );
  for (const path of databases) {
    // Looked for first: an instance that starts beside this one makes them after the database.
    const traces = tracesOf(path, dataDirectory);
    if (traces.length > 0 && !statSync(path, { throwIfNoEntry: false })?.size)
      throw new OperatorError(
        `${path} is missing or empty, though its folder has been used; put it back or run "fieldkey restore FILE --force", or use another folder to begin anew`,
      );
  }
}

export function markUsed(locations: Locations): void {
  for (const mark of filesOf(locations).map((path) => markOf(path, 'used')))
    try {
      if (!existsSync(mark)) writeFileSync(mark, '', { mode: OWNER_ONLY });
    } catch {
      // A full disk must not stop an export. The next start tries again.
    }
}

/** Copies of the key database that a forced restore has set aside. */
export function setAsideFiles(database: string): string[] {
  const names = namesIn(dirname(database));
  const copies = names.filter((name) => name.startsWith(`${basename(database)}.replaced-`));
  return copies.map((name) => join(dirname(database), name));
}

function tracesOf(database: string, dataDirectory: string): string[] {
  // Stores of earlier releases have no mark. A root key alone may have been put there for a new one.
  const isDefault = database === join(dataDirectory, 'keys.db');
  const neighbours = isDefault
    ? ['token', 'users.db'].map((name) => join(dataDirectory, name))
    : [];
  const traces = [markOf(database, 'used'), ...neighbours, ...setAsideFiles(database)];
  const hasLog = statSync(`${database}-wal`, { throwIfNoEntry: false })?.size;
  return [...traces.filter((path) => existsSync(path)), ...(hasLog ? [`${database}-wal`] : [])];
}

function filesOf({ keys, users }: Locations): string[] {
  return [keys, users].flatMap((location) => location?.file ?? []);
}
