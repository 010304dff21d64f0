import { randomUUID } from 'node:crypto';
import {
  closeSync,
  existsSync,
  fsyncSync,
  linkSync,
  mkdirSync,
  openSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { errorCodeOf, OperatorError } from '../base/errors';

export const OWNER_ONLY = 0o600;

/** Makes a folder for the owner alone, which git ignores wherever it lies. */
export function makePrivateDirectory(path: string): void {
  try {
    if (mkdirSync(path, { recursive: true, mode: 0o700 }) !== undefined)
      writeFileSync(join(path, '.gitignore'), '*\n', { mode: OWNER_ONLY });
  } catch (error) {
    throw cannotWrite(path, error);
  }
}

/** Makes an empty file and its folder, unless the file exists. */
export function touchPrivateFile(path: string): void {
  if (existsSync(path)) return;
  makePrivateDirectory(dirname(path));
  try {
    closeSync(openSync(path, 'a', OWNER_ONLY));
  } catch (error) {
    throw cannotWrite(path, error);
  }
}

/** Writes the whole file durably or not at all. Returns false if it exists already. */
export function createPrivateFile(path: string, content: string): boolean {
  return writeAtomically(path, content, linkSync);
}

export function replacePrivateFile(path: string, content: string): void {
  writeAtomically(path, content, renameSync);
}

function writeAtomically(path: string, content: string, publish: typeof renameSync): boolean {
  const draft = `${path}.${randomUUID()}.tmp`;
  try {
    writeFileSync(draft, content, { mode: OWNER_ONLY, flag: 'wx', flush: true });
    publish(draft, path);
    syncToDisk(dirname(path));
    return true;
  } catch (error) {
    if (errorCodeOf(error) === 'EEXIST') return false;
    throw cannotWrite(path, error);
  } finally {
    rmSync(draft, { force: true });
  }
}

/** For a file or a folder. */
export function syncToDisk(path: string): void {
  // Windows syncs only through a handle that may write, and gives none for a folder.
  const isWindows = process.platform === 'win32';
  if (isWindows && statSync(path).isDirectory()) return;
  const descriptor = openSync(path, isWindows ? 'r+' : 'r');
  try {
    fsyncSync(descriptor);
  } finally {
    closeSync(descriptor);
  }
}

export function cannotWrite(path: string, error: unknown): OperatorError {
  return new OperatorError(
    `cannot write ${path} (${errorCodeOf(error)}); check that its folder exists, is writable and has room`,
  );
}
