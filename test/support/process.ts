import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { caller } from './http';
import { onCleanUp } from './resources';

export const ROOT = dirname(require.resolve('fieldkey/package.json'));
export const CLI = join(ROOT, 'dist', 'src', 'main.js');

// By its path in the checkout, since the soak runs a compiled copy of this file.
export const { V8_FLAGS } = createRequire(__filename)(join(ROOT, 'test/support/v8-flags.cjs'));

/** Node's options for a new process of the command that starts sooner. */
export const quickStart = () =>
  process.env.TEST_QUICK_START
    ? [...V8_FLAGS, '-r', join(ROOT, 'test', 'support', 'quick-start.cjs')]
    : [];

/** This process's variables without the developer's own settings, and `env` on top. */
export function environmentWith(env) {
  const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith('FIELDKEY_'));
  return { ...Object.fromEntries(inherited), ...env };
}

/** Starts a program, and collects its output. */
export function launch(command, args, { env, cwd, input = '', stdout = 'pipe' } = {}) {
  const child = spawn(command, args, {
    cwd,
    env: environmentWith(env),
    stdio: ['pipe', stdout, 'pipe'],
  });
  const run = { child, stdout: '', stderr: '' };
  child.stdout?.setEncoding('utf8').on('data', (chunk) => (run.stdout += chunk));
  child.stderr.setEncoding('utf8').on('data', (chunk) => (run.stderr += chunk));
  child.stdin.on('error', () => {}).end(input);
  run.finished = once(child, 'close').then(([status]) => ({
    status,
    stdout: run.stdout,
    stderr: run.stderr,
  }));
  run.signal = (name) => {
    child.kill(name);
    return run.finished;
  };
  run.end = () => run.signal('SIGKILL');
  onCleanUp(run.end);
  return run;
}

/** Waits until a launched server says where it listens. */
export async function asServer(run) {
  const url = await new Promise((resolve, reject) => {
    run.child.stderr.on('data', () => {
      const found = /listening on (\S+)\n/.exec(run.stderr);
      if (found) resolve(found[1]);
    });
    run.finished.then(() => reject(new Error(`The server did not start: ${run.stderr}`)));
  });
  return Object.assign(run, {
    url,
    as: (token, options) => caller(url, token, options),
    logs: () =>
      run.stdout
        .split('\n')
        .slice(0, -1)
        .map((line) => JSON.parse(line)),
    stop: () => run.signal('SIGTERM'),
    kill: () => run.signal('SIGKILL'),
  });
}

/** The most memory a process has held so far; undefined once it has ended. Linux only. */
export function peakMib(pid) {
  try {
    return Math.round(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1] / 1024);
  } catch {
    return undefined;
  }
}
