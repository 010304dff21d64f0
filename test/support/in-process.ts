import 'reflect-metadata';
import { CommanderError } from 'commander';
import { Readable, Writable } from 'node:stream';
import pLimit from 'p-limit';
import pino from 'pino';
import { locationsOf } from '../../src/app/locations';
import { Server } from '../../src/app/server';
import { explainFailure } from '../../src/cli/failure';
import { createProgram } from '../../src/cli/program';
import { welcome } from '../../src/cli/welcome';
import * as logging from '../../src/common/observability/logger';
import { Metrics } from '../../src/common/observability/metrics';
import { Scheduler } from '../../src/common/scheduling/scheduler';
import { settingsOf } from './application';
import { caller } from './http';
import { environmentWith } from './process';
import { watchProcessOnce } from './process-metrics.cjs';
import { onCleanUp } from './resources';
import { reuseThreads } from './reused-threads.cjs';
import { Store, wordsOf } from './store';

watchProcessOnce(Metrics);
onCleanUp(reuseThreads());

// A command has the process's folder, variables and streams to itself.
const oneAtATime = pLimit(1);

/**
 * A store whose servers and commands run in the test's own process, from the source, so that spies,
 * a faked `Date` and `server.app.get(Service)` reach them.
 *
 * While a server is open, do not read or copy its SQLite files: closing one drops all this
 * process's locks on it. Nor call it synchronously, as with `execFileSync('curl')`.
 */
export class InProcessStore extends Store {
  cli(args, { env, input = '' } = {}) {
    const variables = environmentWith({ ...this.env, ...env });
    return oneAtATime(() => runCommand(wordsOf(args), this.folder, variables, input));
  }

  /** With `scheduled: false`, background work is done only when `runTasks` is called. */
  async serve({ only, env, scheduled = true } = {}) {
    const settings = settingsOf(this, env);
    const lines = [];
    const logger = loggerTo({ write: (line) => lines.push(line) });
    const server = await Server.start(settings, logger, locationsOf(settings, only));
    const { app, url } = server;
    let stopping;
    const stop = () => (stopping ??= server.stop());
    onCleanUp(stop);
    this.stopWithTest(stop);
    if (!scheduled) await app.get(Scheduler).stop();
    await welcome(server, settings);
    return {
      app,
      url,
      stop,
      as: (token, options) => caller(url, token, options),
      logs: () => lines.map((line) => JSON.parse(line)),
      get stdout() {
        return lines.join('');
      },
      /** Runs the scheduled tasks of these names once, or all of them. A failure is thrown. */
      async runTasks(...names) {
        const { tasks } = app.get(Scheduler);
        const unknown = names.find((name) => !tasks.some((task) => task.name === name));
        if (unknown) throw new Error(`No task is named "${unknown}"`);
        for (const { name, work } of tasks)
          if (names.length === 0 || names.includes(name)) await work();
      },
    };
  }
}

function loggerTo(destination) {
  return pino({ serializers: { err: logging.describeError } }, destination);
}

async function runCommand(args, folder, env, input) {
  const result = { status: 0, stdout: '', stderr: '' };
  const collector = (name) =>
    new Writable({
      write(chunk, _encoding, done) {
        result[name] += chunk;
        done();
      },
    });
  const stdin = Readable.from([Buffer.from(input)], { objectMode: false });
  const streams = { stdin, stdout: collector('stdout'), stderr: collector('stderr') };
  const previousFolder = process.cwd();
  process.chdir(folder);
  const undo = [
    replace(process, { ...streams, env, exitCode: 0 }),
    // The real log writes to a file descriptor.
    replace(logging, { createLogger: (name) => loggerTo(streams[name]) }),
  ];
  try {
    await withoutExit(createProgram()).parseAsync(args, { from: 'user' });
    result.status = process.exitCode;
  } catch (error) {
    if (!(error instanceof CommanderError)) result.stderr += `fieldkey: ${explainFailure(error)}\n`;
    result.status = error instanceof CommanderError ? error.exitCode : 1;
  } finally {
    for (const putBack of undo) putBack();
    process.chdir(previousFolder);
  }
  return result;
}

function withoutExit(command) {
  command.commands.forEach(withoutExit);
  return command.exitOverride();
}

/** Gives a function that puts the properties back. */
function replace(object, values) {
  const before = Object.getOwnPropertyDescriptors(object);
  for (const [name, value] of Object.entries(values))
    Object.defineProperty(object, name, { value, writable: true, configurable: true });
  return () => {
    for (const name of Object.keys(values))
      if (before[name]) Object.defineProperty(object, name, before[name]);
      else delete object[name];
  };
}
