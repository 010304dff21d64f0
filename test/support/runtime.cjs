// Loads the source and the libraries once for each environment, and only the tests anew for each file.
// Nest and TypeORM take a second to load, and several more until V8 has optimised them.
const { join, sep } = require('node:path');
const { default: Runtime } = require('jest-runtime');

const TESTS = join(__dirname, '..', sep);
const sharedRuntimes = new WeakMap();

const isShared = (path) => !path.startsWith(TESTS) || /\.cjs$|node_modules/.test(path);

module.exports = class extends Runtime {
  constructor(config, environment, resolver, ...rest) {
    super(config, environment, resolver, ...rest);
    if (!sharedRuntimes.has(environment))
      sharedRuntimes.set(environment, new Runtime(config, environment, resolver, ...rest));
    this.shared = sharedRuntimes.get(environment);
    this.resolver = resolver;
  }

  requireModuleOrMock(from, name) {
    const path =
      this.resolver.resolveStubModuleName(from, name) ??
      (name.startsWith('.') ? join(from, '..', name) : name);
    return isShared(path)
      ? this.shared.requireModuleOrMock(from, name)
      : super.requireModuleOrMock(from, name);
  }

  requireActual(from, name) {
    return this.requireModuleOrMock(from, name);
  }

  /** So that a stack trace has the lines of the TypeScript, in either kind of module. */
  getSourceMaps() {
    const [own, shared] = [super.getSourceMaps(), this.shared.getSourceMaps()];
    return Object.assign(new Map(), { get: (path) => own.get(path) ?? shared.get(path) });
  }
};
