module.exports = {
  testMatch: ['<rootDir>/test/faults/*.test.js'],
  transform: {},
  setupFilesAfterEnv: ['<rootDir>/test/support/after-each-file.js'],
  testTimeout: 600_000,
  maxWorkers: 1,
  verbose: true,
};
