// Tests of kills and signals need a new process each time, and two thirds of its start go into finding
// and compiling modules. Loaded first, this takes both from a cache, which each build removes.
require('./optimise-later.cjs');
const { spawnSync } = require('node:child_process');
const fs = require('node:fs');
const Module = require('node:module');
const { join } = require('node:path');
const v8 = require('node:v8');
const { Script } = require('node:vm');

// Compiled code fits only the same V8 with the same flags.
const CACHE = join(__dirname, '../../dist', `.quick-start-${v8.cachedDataVersionTag()}`);

// The program asks for frequent garbage collections, which would take a quarter of a test's time.
v8.setFlagsFromString = () => {};

function run(script, filename, parent) {
  const module = (Module._cache[filename] = new Module(filename, parent));
  Object.assign(module, { filename, paths: Module._nodeModulePaths(module.path) });
  const { exports, path } = module;
  const require = Object.assign((request) => module.require(request), {
    resolve: (request, options) => Module._resolveFilename(request, module, false, options),
  });
  script.runInThisContext().call(exports, exports, require, module, filename, path);
  module.loaded = true;
  return module.exports;
}

/** `scriptOf` gives nothing for a file that Node should load itself. */
function takeOverLoading(resolved, scriptOf) {
  const load = Module._load;
  Module._load = (request, parent, isMain) => {
    if (!parent?.filename || Module.isBuiltin(request)) return load(request, parent, isMain);
    const key = `${parent.path}\0${request}`;
    const filename = resolved.get(key) ?? Module._resolveFilename(request, parent);
    resolved.set(key, filename);
    if (Module._cache[filename]) return Module._cache[filename].exports;
    const script = scriptOf(filename);
    return script ? run(script, filename, parent) : load(request, parent, isMain);
  };
}

function writeCache() {
  const [resolved, scripts] = [new Map(), new Map()];
  takeOverLoading(resolved, (filename) => {
    if (!/\.c?js$/.test(filename)) return undefined;
    const source = Module.wrap(fs.readFileSync(filename, 'utf8'));
    // Node alone can load an ES module, or what imports one.
    if (/\bimport\s*[({]|^(import|export) /m.test(source)) return undefined;
    scripts.set(filename, { source, script: new Script(source, { filename }) });
    return scripts.get(filename).script;
  });
  require('../../dist/src/cli/program.js');
  const compiled = new Map();
  for (const [filename, { source, script }] of scripts)
    compiled.set(filename, { source, cachedData: script.createCachedData() });
  fs.writeFileSync(`${CACHE}.${process.pid}`, v8.serialize({ resolved, compiled }));
  fs.renameSync(`${CACHE}.${process.pid}`, CACHE);
}

function useCache() {
  const flags = process.execArgv.filter((word) => word.startsWith('--'));
  if (!fs.existsSync(CACHE)) spawnSync(process.execPath, [...flags, __filename], { env: {} });
  if (!fs.existsSync(CACHE)) return;
  const { resolved, compiled } = v8.deserialize(fs.readFileSync(CACHE));
  takeOverLoading(resolved, (filename) => {
    const { source, cachedData } = compiled.get(filename) ?? {};
    compiled.delete(filename);
    return source && new Script(source, { filename, cachedData });
  });
}

if (require.main === module) writeCache();
else useCache();
