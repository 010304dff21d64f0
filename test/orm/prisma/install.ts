import { execFileSync } from 'node:child_process';
import { rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../../support/process';

export const FOLDER = join(ROOT, 'test/orm/prisma');

const modified = (path) => statSync(join(FOLDER, path), { throwIfNoEntry: false })?.mtimeMs ?? 0;

/** Runs no install script, so it downloads no engine and compiles nothing. */
export function installPrisma() {
  if (modified('node_modules/.package-lock.json') < modified('package-lock.json'))
    execFileSync('npm', ['ci', '--ignore-scripts', '--no-audit', '--no-fund'], { cwd: FOLDER });
  // Node then finds the checkout's own, which is compiled.
  rmSync(join(FOLDER, 'node_modules/better-sqlite3'), { recursive: true, force: true });
}
