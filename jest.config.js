const { existsSync, readdirSync, readFileSync, statfsSync } = require('node:fs');
const { availableParallelism } = require('node:os');
const { delimiter, join } = require('node:path');
const { V8_FLAGS } = require('./test/support/v8-flags.cjs');

// These take minutes, so each is a folder that runs only under its own `npm run test:NAME`.
const SLOW_SUITES = {
  faults: 600_000,
  kubernetes: 600_000,
  mysql: 600_000,
  orm: 300_000,
  package: 1_200_000,
  postgres: 600_000,
  upgrade: 300_000,
  stacks: 1_200_000,
  providers: 600_000,
  tracing: 600_000,
  vault: 300_000,
};

// What `npm run test:quick` runs on SQLite besides the unit tests.
const QUICK_TESTS = [
  'cipher/cipher.db',
  'cipher/transit/transit.db',
  'users/users.db',
  'sdk/typeorm/(typeorm|relations|searching|nest|subjects|last-step|released).db',
];

// These are about commands, files or permissions, and send no SQL that other tests do not.
const SAME_ON_EVERY_SERVER = [
  'app/compose.mariadb',
  'cipher/keyring/transit-root.db',
  'cipher/transit/leaving-vault.db',
  'users/permissions.db',
  'users/transfer/real-exports.db',
];

const script = process.env.npm_lifecycle_event ?? '';
const [, suite] = /^test:(.+)/.exec(script) ?? [];
process.env.TEST_QUICK_START ??= '1';
// Jest starts its workers with this process's options.
process.execArgv.push(...V8_FLAGS);

// The faults limit and measure the service's process, and fill a real disk.
if (suite === 'faults') process.env.TEST_NEW_PROCESSES = '1';
else if (!['package', 'providers', 'stacks'].includes(suite) && hasRamDisk())
  process.env.TMPDIR ??= '/dev/shm';

/** A container's is often tiny, and runs no scripts. */
function hasRamDisk() {
  if (process.platform !== 'linux' || !existsSync('/dev/shm')) return false;
  const { bavail, bsize } = statfsSync('/dev/shm');
  const forbidsScripts = / \/dev\/shm .*noexec/.test(readFileSync('/proc/mounts', 'utf8'));
  return bavail * bsize > 2 ** 32 && !forbidsScripts;
}

const patternsOf = (names) => names.map((name) => `/test/${name}\\.test\\.ts$`);

const project = (displayName, testRegex, more) => ({
  displayName,
  roots: ['<rootDir>/test'],
  testRegex,
  testPathIgnorePatterns: Object.keys(SLOW_SUITES)
    .filter((name) => name !== suite)
    .map((name) => `<rootDir>/test/${name}/`),
  transform: { '\\.ts$': '<rootDir>/test/support/transformer.cjs' },
  testEnvironment: '<rootDir>/test/support/environment.cjs',
  runtime: '<rootDir>/test/support/runtime.cjs',
  setupFilesAfterEnv: ['<rootDir>/test/support/clean-up-hooks.ts'],
  ...more,
});

// The plugin's tests get their service from a reused process. `test:package` starts the real one.
const QUICK_SERVICE = { '^fieldkey/testing$': '<rootDir>/test/support/quick-service.ts' };

const onDatabase = (displayName, testRegex, globals, more) =>
  project(displayName, testRegex, { globals, moduleNameMapper: QUICK_SERVICE, ...more });

const withServers = (setUp) => ({
  globalSetup: `<rootDir>/test/${setUp}.ts`,
  globalTeardown: '<rootDir>/test/support/stop-shared-mariadb.ts',
});

const isInstalled = (program) =>
  [...process.env.PATH.split(delimiter), '/usr/sbin', '/usr/local/sbin'].some((folder) =>
    existsSync(join(folder, program)),
  );

const skipped = [];

/** A suite that needs something this machine may lack. With TEST_REQUIRE_ALL, lacking it fails. */
function ifAvailable(isAvailable, lack, tests) {
  if (isAvailable) return [tests];
  if (process.env.TEST_REQUIRE_ALL) throw new Error(`Cannot run ${tests.displayName}: ${lack}`);
  skipped.push(`Skipped the ${tests.displayName} suite: ${lack}.`);
  return [];
}

const onSqlite = (displayName, testRegex) =>
  onDatabase(displayName, testRegex, { DIALECT: 'sqlite' });

// A file's name says what it needs: `x.db.test.ts` runs on each database, `x.test.ts` on SQLite.
const everyday = () => [
  onSqlite('sqlite', '/[\\w-]+(\\.db)?\\.test\\.ts$'),
  ...ifAvailable(
    isInstalled('chromium-headless-shell') || isInstalled('chromium'),
    'chromium is not installed',
    onSqlite('browser', '\\.browser\\.test\\.ts$'),
  ),
  ...ifAvailable(
    process.env.TEST_VECTORS,
    'TEST_VECTORS is not set',
    onSqlite('conformance', '\\.vectors\\.test\\.ts$'),
  ),
];

/** A unit test is one that starts no service and no program. */
const unitTests = () =>
  readdirSync(join(__dirname, 'test'), { recursive: true })
    .filter((path) => /[\\/][\w-]+\.test\.ts$/.test(path))
    .filter((path) => {
      const source = readFileSync(join(__dirname, 'test', path), 'utf8');
      return !/\/(store|user-service|in-process|mariadb|postgres|process|application)';/.test(
        source,
      );
    })
    .map((path) => path.replaceAll('\\', '/').replace('.test.ts', ''));

const quick = () =>
  onDatabase('quick', patternsOf([...unitTests(), ...QUICK_TESTS]), {
    DIALECT: 'sqlite',
    ARRANGEMENTS: ['one process'],
  });

// SQLite has the user service in both arrangements. They send the same SQL, so a server has one.
const SERVER_TESTS = '\\.(db|mariadb)\\.test\\.ts$';

const onMariadb = () =>
  onDatabase(
    'mariadb',
    SERVER_TESTS,
    { DIALECT: 'mysql', ARRANGEMENTS: ['two services'] },
    withServers('support/start-shared-mariadb'),
  );

// What depends on the database server again, on MySQL 8 or on the one that TEST_MYSQLD names.
const onMysql = () =>
  onDatabase(
    'mysql',
    [SERVER_TESTS, 'test/(mysql/.*|faults/database)\\.test\\.ts$'],
    { DIALECT: 'mysql', ARRANGEMENTS: ['one process'] },
    {
      ...withServers('mysql/start-server'),
      testPathIgnorePatterns: [...patternsOf(SAME_ON_EVERY_SERVER), '<rootDir>/test/orm/'],
    },
  );

// The same, on the machine's PostgreSQL or on the one in TEST_POSTGRES_BIN. test:orm has the plugin.
const onPostgres = () =>
  onDatabase(
    'postgres',
    ['\\.db\\.test\\.ts$', 'test/postgres/.*\\.test\\.ts$'],
    { DIALECT: 'postgres', ARRANGEMENTS: ['two services'] },
    {
      ...withServers('postgres/start-server'),
      testPathIgnorePatterns: ['<rootDir>/test/(sdk|orm)/'],
    },
  );

// The plugin's everyday tests again, on the pairs that the other suites leave out.
const ormMatrix = () =>
  [
    ['typeorm', 'postgres'],
    ['typeorm-0.3', 'postgres'],
    ['typeorm-0.3', 'mysql'],
    ['typeorm-0.3', 'sqlite'],
  ].map(([TYPEORM, DIALECT]) =>
    project(`${TYPEORM}/${DIALECT}`, 'test/sdk/typeorm/.*\\.db\\.test\\.ts$', {
      globals: { TYPEORM, DIALECT },
      moduleNameMapper: {
        ...QUICK_SERVICE,
        '^typeorm(/.*)?$': `<rootDir>/node_modules/${TYPEORM}$1`,
      },
      ...withServers('orm/start-databases'),
    }),
  );

// The same suite through Prisma and Drizzle, and tables that several stacks share.
const adapters = () =>
  ['postgres', 'mysql', 'sqlite'].map((DIALECT) =>
    onDatabase(
      `adapters/${DIALECT}`,
      // The other suites run Drizzle's own tests on the other databases.
      `test/(orm${DIALECT === 'postgres' ? '|sdk/drizzle' : ''})/.*\\.db\\.test\\.ts$`,
      { DIALECT },
      withServers('orm/start-databases'),
    ),
  );

function projects() {
  if (suite === 'quick') return [quick()];
  if (suite === 'mariadb') return [onMariadb()];
  if (suite === 'mysql') return [onMysql()];
  if (suite === 'postgres') return [onPostgres()];
  if (suite === 'orm') return [...ormMatrix(), ...adapters()];
  if (script === 'test') return everyday();
  // Jest started by hand, or by an editor, finds the tests on MariaDB too.
  const hasServer = isInstalled('mariadbd') || process.env.TEST_MYSQLD;
  return [...everyday(), ...ifAvailable(hasServer, 'mariadbd is not installed', onMariadb())];
}

// The integration tests spend about half of their time waiting for the service's timers.
const workersPerCore = ['quick', 'orm'].includes(suite) ? 1 : 2;

module.exports = {
  testTimeout: SLOW_SUITES[suite] ?? 300_000,
  // On a busy machine a worker takes more than the default half second to exit.
  workerGracefulExitTimeout: 5000,
  ...(suite in SLOW_SUITES && !['mysql', 'orm', 'postgres'].includes(suite)
    ? { ...project(suite, `test/${suite}/.*\\.test\\.ts$`), maxWorkers: 1, verbose: true }
    : { projects: projects(), maxWorkers: Math.min(workersPerCore * availableParallelism(), 6) }),
};

if (skipped.length > 0) process.once('exit', () => console.error(skipped.join('\n')));
