// Installs and builds whatever is missing or stale, so that a fresh clone needs no other step.
import { spawnSync } from 'node:child_process';
import {
  chmodSync,
  existsSync,
  readdirSync,
  rmSync,
  statSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

const BUILD_STAMP = 'dist/.built';
const BUILD_INFO = 'dist/.tsbuildinfo';
const TSC = 'node_modules/typescript/bin/tsc';

function modified(path) {
  if (!existsSync(path)) return 0;
  const stats = statSync(path);
  const children = stats.isDirectory() ? readdirSync(path) : [];
  return Math.max(stats.mtimeMs, ...children.map((child) => modified(join(path, child))));
}

function run(command, args, options) {
  // To standard error, since `npm pack` reports its result on standard output.
  const { status } = spawnSync(command, args, { stdio: ['ignore', 2, 2], ...options });
  if (status !== 0) process.exit(status ?? 1);
}

function install() {
  console.error('Installing dependencies...');
  run('npm', ['ci', '--include=dev', '--no-audit', '--no-fund'], {
    shell: process.platform === 'win32',
  });
}

/** tsc leaves the output of a source that was deleted or renamed, and a stale migration would run. */
function removeStaleOutput(folder) {
  for (const entry of readdirSync(join('dist', folder), { withFileTypes: true })) {
    const path = join(folder, entry.name);
    if (!existsSync(entry.isDirectory() ? path : path.replace(/\.(d\.ts|js)$/, '.ts')))
      rmSync(join('dist', path), { recursive: true });
    else if (entry.isDirectory()) removeStaleOutput(path);
  }
}

function build() {
  console.error('Building...');
  const startedAt = new Date();
  // An install builds from nothing, so that what is packed never depends on an earlier build.
  if (!mayInstall || !existsSync(BUILD_INFO)) rmSync('dist', { recursive: true, force: true });
  // Types are checked by `npm run check`. With isolated modules, tsc would not compile the importers
  // of a changed type again, and their decorator metadata names that type.
  const flags = ['--noCheck', '--isolatedModules', 'false', '--incremental', '--tsBuildInfoFile'];
  run(process.execPath, [TSC, '--project', 'tsconfig.build.json', ...flags, BUILD_INFO]);
  for (const folder of ['src', 'migrations']) removeStaleOutput(folder);
  for (const entry of ['dist/src/main.js', 'dist/src/cli/main.js']) chmodSync(entry, 0o755);
  // The tests' cache of compiled code.
  for (const name of readdirSync('dist'))
    if (name.startsWith('.quick-start')) rmSync(join('dist', name), { force: true });
  // Dated at the start, so that an edit made during the build causes another.
  writeFileSync(BUILD_STAMP, '');
  utimesSync(BUILD_STAMP, startedAt, startedAt);
}

/** False for what was installed under another version of Node. */
async function sqliteLoads() {
  const { sqliteDriver } = await import('../dist/src/common/database/sqlite-driver.js');
  try {
    sqliteDriver();
    return true;
  } catch {
    return false;
  }
}

// As npm's own `prepare` step this runs inside an install, and must not start another.
const mayInstall = !process.argv.includes('--build-only');
const isInstalled =
  existsSync(TSC) && modified('node_modules/.package-lock.json') >= modified('package-lock.json');
const sources = ['src', 'migrations', 'tsconfig.json', 'tsconfig.build.json', 'package-lock.json'];

if (mayInstall && !isInstalled) install();
if (modified(BUILD_STAMP) < Math.max(...sources.map(modified))) build();
if (mayInstall && isInstalled && !(await sqliteLoads())) install();
