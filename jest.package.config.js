module.exports = {
  ...require('./jest.faults.config'),
  testMatch: ['<rootDir>/test/package/*.test.js'],
  // Each install may have to compile SQLite.
  testTimeout: 1_200_000,
};
