require('./optimise-later.cjs');
const { AsyncLocalStorage } = require('node:async_hooks');
const { PerformanceObserver } = require('node:perf_hooks');
const vm = require('node:vm');
const { TestEnvironment } = require('jest-environment-node');

// Jest loads this file once for each worker.
const keptByWorker = { idleProcesses: [] };

const { compileFunction, createContext } = vm;
const scripts = new Map();

// Jest compiles a module anew each time that it loads it. A script keeps its compiled code.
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

// A running AsyncLocalStorage slows every promise, and prom-client's observer keeps its modules in
// memory, so both stop with their file.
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

// Jest's own only tells apart the snapshots of concurrent tests, so it need not run at all.
const { run } = AsyncLocalStorage.prototype;
AsyncLocalStorage.prototype.run = function (store, work, ...args) {
  const isJests = store?.test?.type === 'test' || store?.describeBlock;
  return isJests ? work(...args) : run.call(this, store, work, ...args);
};

class Environment extends TestEnvironment {
  constructor(config, context, isKept) {
    // In Jest's own sandbox, each use of a global such as `Buffer` leaves V8 and passes a proxy.
    vm.createContext = () => createContext(vm.constants.DONT_CONTEXTIFY);
    try {
      super(config, context);
    } finally {
      vm.createContext = createContext;
    }
    this.global.keptByWorker = keptByWorker;
    this.isKept = isKept;
    this.variables = { ...this.global.process.env };
  }

  async teardown() {
    for (const [object, stop] of leftRunning) object[stop]();
    leftRunning.clear();
    if (!this.isKept) return super.teardown();
    const { env } = this.global.process;
    for (const name of Object.keys(env)) delete env[name];
    Object.assign(env, this.variables);
  }
}

// The ORM adapters change their ORM itself, which no other file may inherit.
const NEEDS_OWN_MODULES = /[\\/]test[\\/](sdk[\\/](typeorm|drizzle)|orm|package|upgrade)[\\/]/;
const kept = new Map();

/** Files with the same settings share one environment, and with it the modules that `runtime.cjs` loads once. */
module.exports = function (config, context) {
  if (NEEDS_OWN_MODULES.test(context.testPath)) return new Environment(config, context, false);
  const { globals, moduleNameMapper } = config.projectConfig;
  const key = JSON.stringify([globals, moduleNameMapper]);
  if (!kept.has(key)) kept.set(key, new Environment(config, context, true));
  return kept.get(key);
};
