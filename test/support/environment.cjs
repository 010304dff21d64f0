const { AsyncLocalStorage } = require('node:async_hooks');
const { PerformanceObserver } = require('node:perf_hooks');
const vm = require('node:vm');
const { TestEnvironment } = require('jest-environment-node');

// Jest loads this file once for each worker, and everything else anew for each test file.
const keptByWorker = { idleProcesses: [] };

const { compileFunction, createContext } = vm;
const scripts = new Map();

// Jest compiles Nest and TypeORM anew for each test file. A script keeps its compiled code, and
// still gives each file modules of its own.
vm.compileFunction = (source, parameters, options) => {
  const { filename, parsingContext } = options ?? {};
  if (!parsingContext || source.startsWith('#!'))
    return compileFunction(source, parameters, options);
  if (scripts.get(filename)?.source !== source) {
    const wrapped = `(function (${parameters}) {\n${source}\n})`;
    scripts.set(filename, { source, script: new vm.Script(wrapped, { filename, lineOffset: -1 }) });
  }
  return scripts.get(filename).script.runInContext(parsingContext);
};

// Jest leaves an AsyncLocalStorage running for each file, and each one slows every later promise.
// prom-client leaves an observer, which keeps all of the file's modules in memory.
const leftRunning = new Map();
for (const [{ prototype }, start, stop] of [
  [AsyncLocalStorage, 'run', 'disable'],
  [PerformanceObserver, 'observe', 'disconnect'],
]) {
  const original = prototype[start];
  prototype[start] = function (...args) {
    leftRunning.set(this, stop);
    return original.apply(this, args);
  };
}

module.exports = class extends TestEnvironment {
  constructor(...args) {
    // In Jest's own sandbox, each use of a global such as `Buffer` leaves V8 and passes a proxy.
    vm.createContext = () => createContext(vm.constants.DONT_CONTEXTIFY);
    try {
      super(...args);
    } finally {
      vm.createContext = createContext;
    }
    this.global.keptByWorker = keptByWorker;
  }

  teardown() {
    for (const [object, stop] of leftRunning) object[stop]();
    leftRunning.clear();
    return super.teardown();
  }
};
