// Runs the built `fieldkey` command once for each message from its parent, one run at a time.
// Loading the program takes several times as long as most commands do.
require('./quick-start.cjs');
const { Readable } = require('node:stream');
const { Command } = require('commander');
const { watchProcessOnce } = require('./process-metrics.cjs');
const { reuseThreads } = require('./reused-threads.cjs');

const STOP_SIGNALS = ['SIGTERM', 'SIGINT'];

// The program listens for SIGHUP only if it is loaded in order to serve.
process.argv[2] = 'serve';
const { runCommandLine } = require('../../dist/src/cli/program.js');
watchProcessOnce(require('../../dist/src/common/observability/metrics.js').Metrics);
reuseThreads();

// Commander exits after help or a usage error. Here that ends only the run.
class Exit extends Error {}
const { exit } = process;
const { parseAsync } = Command.prototype;
let hasSettled;
process.exit = (status) => {
  process.exitCode = status;
  throw new Exit();
};
Command.prototype.parseAsync = function (...args) {
  hasSettled = false;
  return parseAsync
    .apply(this, args)
    .catch((error) => (error instanceof Exit ? this : Promise.reject(error)))
    .finally(() => (hasSettled = true));
};

const ignore = () => {};

function begin({ args, cwd, env, input, endMark }) {
  process.chdir(cwd);
  for (const name of Object.keys(process.env)) delete process.env[name];
  Object.assign(process.env, env);
  process.argv.splice(2, Infinity, ...args);
  const stdin = Readable.from([Buffer.from(input, 'base64')], { objectMode: false });
  Object.defineProperty(process, 'stdin', { value: stdin, configurable: true });
  for (const signal of STOP_SIGNALS) process.off(signal, ignore);
  runCommandLine();
  // The run ends when a process of its own would, so one that leaves something open still hangs.
  process.channel.unref();
  process.once('beforeExit', () => hasSettled && end(endMark));
}

function end(endMark) {
  process.channel.ref();
  // The log writes its last lines in these.
  for (const listener of process.listeners('exit')) listener();
  for (const signal of STOP_SIGNALS) {
    const leftOver = process.listeners(signal);
    // A signal that was meant for the run may still be on its way.
    process.on(signal, ignore);
    for (const listener of leftOver) process.off(signal, listener);
  }
  process.chdir(__dirname);
  for (const stream of [process.stdout, process.stderr]) stream.write(endMark);
  process.send({ status: process.exitCode ?? 0 });
  process.exitCode = undefined;
}

for (const stream of [process.stdout, process.stderr]) stream.setMaxListeners(0);
process.on('message', begin).on('disconnect', () => exit());
