const { existsSync, readFileSync, statfsSync } = require('node:fs');
const { delimiter, join } = require('node:path');

// These take minutes, so each is a folder that runs only under its own `npm run test:NAME`.
const SLOW_SUITES = {
  faults: 600_000,
  mysql: 600_000,
  orm: 120_000,
  package: 1_200_000,
  upgrade: 120_000,
  stacks: 1_200_000,
  providers: 600_000,
};
const [, slowSuite] = /^test:(.+)/.exec(process.env.npm_lifecycle_event ?? '') ?? [];

// These limit and measure the service's process, and are about what survives on a real disk.
if (slowSuite === 'faults') process.env.TEST_NEW_PROCESSES = '1';
else if (!['package', 'providers', 'stacks'].includes(slowSuite) && hasRamDisk())
  process.env.TMPDIR ??= '/dev/shm';

/** A container's is often tiny, and runs no scripts. */
function hasRamDisk() {
  if (process.platform !== 'linux' || !existsSync('/dev/shm')) return false;
  const { bavail, bsize } = statfsSync('/dev/shm');
  return (
    bavail * bsize > 2 ** 32 && !/ \/dev\/shm .*noexec/.test(readFileSync('/proc/mounts', 'utf8'))
  );
}

const project = (displayName, testRegex, more) => ({
  displayName,
  roots: ['<rootDir>/test'],
  testRegex,
  testPathIgnorePatterns: Object.keys(SLOW_SUITES)
    .filter((name) => name !== slowSuite)
    .map((name) => `<rootDir>/test/${name}/`),
  transform: { '\\.ts$': ['ts-jest', { diagnostics: false }] },
  testEnvironment: '<rootDir>/test/support/environment.cjs',
  setupFilesAfterEnv: ['<rootDir>/test/support/after-each-file.ts'],
  ...more,
});

const isInstalled = (program) =>
  [...process.env.PATH.split(delimiter), '/usr/sbin', '/usr/local/sbin'].some((folder) =>
    existsSync(join(folder, program)),
  );

const skipped = [];

/** A suite that needs something this machine may lack. With TEST_REQUIRE_ALL, lacking it fails. */
function ifAvailable(isAvailable, lack, suite) {
  if (isAvailable) return [suite];
  if (process.env.TEST_REQUIRE_ALL) throw new Error(`Cannot run ${suite.displayName}: ${lack}`);
  skipped.push(`Skipped the ${suite.displayName} suite: ${lack}.`);
  return [];
}

// A file's name says what it needs: `x.db.test.ts` runs on each database, `x.test.ts` on SQLite.
const everyday = () => [
  project('sqlite', '/[\\w-]+(\\.db)?\\.test\\.ts$', { globals: { DIALECT: 'sqlite' } }),
  ...ifAvailable(
    isInstalled('mariadbd') || process.env.TEST_MYSQLD,
    'mariadbd is not installed',
    project('mariadb', '\\.(db|mariadb)\\.test\\.ts$', {
      globals: { DIALECT: 'mysql' },
      globalSetup: '<rootDir>/test/support/start-shared-mariadb.ts',
      globalTeardown: '<rootDir>/test/support/stop-shared-mariadb.ts',
    }),
  ),
  ...ifAvailable(
    isInstalled('chromium'),
    'chromium is not installed',
    project('browser', '\\.browser\\.test\\.ts$'),
  ),
  ...ifAvailable(
    process.env.TEST_VECTORS,
    'TEST_VECTORS is not set',
    project('conformance', '\\.vectors\\.test\\.ts$'),
  ),
];

// The plugin's everyday tests again, on the pairs that `npm test` leaves out.
const ormMatrix = () =>
  [
    ['typeorm', 'postgres'],
    ['typeorm-0.3', 'postgres'],
    ['typeorm-0.3', 'mysql'],
    ['typeorm-0.3', 'sqlite'],
  ].map(([TYPEORM, DIALECT]) =>
    project(`${TYPEORM}/${DIALECT}`, 'test/sdk/typeorm/.*\\.db\\.test\\.ts$', {
      globals: { TYPEORM, DIALECT },
      moduleNameMapper: { '^typeorm(/.*)?$': `<rootDir>/node_modules/${TYPEORM}$1` },
      globalSetup: '<rootDir>/test/orm/start-databases.ts',
      globalTeardown: '<rootDir>/test/support/stop-shared-mariadb.ts',
    }),
  );

// What depends on the database server again, on MySQL 8 or on the one that TEST_MYSQLD names.
const onMysql = () =>
  project(
    'mysql',
    ['\\.(db|mariadb)\\.test\\.ts$', 'test/(mysql/.*|faults/database)\\.test\\.ts$'],
    {
      testPathIgnorePatterns: [],
      globals: { DIALECT: 'mysql' },
      globalSetup: '<rootDir>/test/mysql/start-server.ts',
      globalTeardown: '<rootDir>/test/support/stop-shared-mariadb.ts',
    },
  );

module.exports = slowSuite
  ? {
      ...(slowSuite === 'orm'
        ? { projects: ormMatrix() }
        : project(slowSuite, `test/${slowSuite}/.*\\.test\\.ts$`)),
      testTimeout: SLOW_SUITES[slowSuite],
      maxWorkers: 1,
      verbose: true,
      ...(slowSuite === 'mysql' && { ...onMysql(), maxWorkers: 2, verbose: false }),
    }
  : { projects: everyday(), testTimeout: 120_000, maxWorkers: 2 };

if (skipped.length > 0) process.once('exit', () => console.error(skipped.join('\n')));
