const { TestEnvironment } = require('jest-environment-node');

// Jest loads this file once for each worker, and everything else anew for each test file.
const keptByWorker = { idleProcesses: [] };

module.exports = class extends TestEnvironment {
  constructor(...args) {
    super(...args);
    this.global.keptByWorker = keptByWorker;
  }
};
