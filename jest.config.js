const { findProgram } = require('./test/support/programs');

const project = (displayName, folder, globals = {}) => ({
  displayName,
  testMatch: [`<rootDir>/test/${folder}/**/*.test.ts`],
  transform: { '\\.ts$': ['ts-jest', { diagnostics: false }] },
  setupFilesAfterEnv: ['<rootDir>/test/support/after-each-file.js'],
  globals,
});

const skipped = [];

/** A suite that needs something this machine may lack. With TEST_REQUIRE_ALL, lacking it fails. */
function ifAvailable(isAvailable, lack, suite) {
  if (isAvailable) return [suite];
  if (process.env.TEST_REQUIRE_ALL) throw new Error(`Cannot run ${suite.displayName}: ${lack}`);
  skipped.push(`Skipped the ${suite.displayName} suite: ${lack}.`);
  return [];
}

const projects = [
  project('unit', 'unit'),
  project('sqlite', '{integration,sqlite}', { DIALECT: 'sqlite' }),
  ...ifAvailable(findProgram('mariadbd'), 'mariadbd is not installed', {
    ...project('mariadb', '{integration,mariadb}', { DIALECT: 'mysql' }),
    globalSetup: '<rootDir>/test/support/start-shared-mariadb.js',
    globalTeardown: '<rootDir>/test/support/stop-shared-mariadb.js',
  }),
  ...ifAvailable(
    findProgram('chromium'),
    'chromium is not installed',
    project('browser', 'browser'),
  ),
  ...ifAvailable(
    process.env.TEST_VECTORS,
    'TEST_VECTORS is not set',
    project('conformance', 'conformance'),
  ),
];

if (skipped.length > 0) process.once('exit', () => console.error(skipped.join('\n')));

module.exports = { projects, testTimeout: 120_000, maxWorkers: 2 };
