import { spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { environmentWith, ROOT, V8_FLAGS } from './process';
import { onCleanUp } from './resources';

const HOST = join(ROOT, 'test', 'support', 'command-host.cjs');
const MAX_IDLE = 8;
const STOP_PATIENCE_MS = 3000;
const STREAMS = ['stdout', 'stderr'];

/** Only under Jest: the benchmark and the soak always start new processes. */
export const canReuseProcesses = () => !!globalThis.keptByWorker && !process.env.TEST_NEW_PROCESSES;

const handlesOf = (host) => [host, host.channel, host.stdout, host.stderr];

function takeHost() {
  let host;
  do host = globalThis.keptByWorker.idleProcesses.pop();
  while (host && !host.connected);
  host ??= spawn(process.execPath, [...V8_FLAGS, HOST], {
    env: environmentWith({ NODE_EXTRA_CA_CERTS: '' }),
    stdio: ['ignore', 'pipe', 'pipe', 'ipc'],
  });
  for (const handle of handlesOf(host)) handle.ref();
  return host;
}

function giveBack(host) {
  const { idleProcesses } = globalThis.keptByWorker;
  for (const handle of handlesOf(host)) handle?.unref();
  idleProcesses.push(host);
  if (idleProcesses.length > MAX_IDLE) idleProcesses.shift().kill('SIGKILL');
}

/**
 * As `launch` of the `fieldkey` command, in a process that earlier runs have used. The folder, the
 * variables, the output, the status and signals are real. A process that a signal ends is replaced.
 */
export function launchInReusedProcess(args, { cwd, env, input = '' }) {
  const host = takeHost();
  const endMark = randomUUID();
  let isOver = false;
  let isReusable = true;
  const child = {
    pid: host.pid,
    stderr: host.stderr,
    kill(signal = 'SIGTERM') {
      if (signal === 'SIGKILL') isReusable = false;
      return !isOver && host.kill(signal);
    },
  };
  const run = { child, stdout: '', stderr: '' };

  const outputEnds = STREAMS.map(
    (name) =>
      new Promise((resolve) => {
        let tail = '';
        host[name].setEncoding('utf8').on('data', (chunk) => {
          run[name] += chunk;
          tail = (tail + chunk).slice(-endMark.length);
          if (tail === endMark) resolve((run[name] = run[name].slice(0, -endMark.length)));
        });
      }),
  );
  const reported = new Promise((resolve) => host.once('message', resolve));
  const ended = Promise.all([reported, ...outputEnds]).then(([{ status }]) => status);
  const died = new Promise((resolve) => host.once('close', resolve));
  run.finished = Promise.race([ended, died]).then((status) => {
    isOver = true;
    host.removeAllListeners('close');
    for (const name of STREAMS) host[name].removeAllListeners('data');
    if (isReusable && host.connected) giveBack(host);
    return { status, stdout: run.stdout, stderr: run.stderr };
  });
  run.signal = (name) => {
    child.kill(name);
    return run.finished;
  };
  run.end = async () => {
    const giveUp = setTimeout(() => child.kill('SIGKILL'), STOP_PATIENCE_MS);
    await run.signal('SIGTERM');
    clearTimeout(giveUp);
  };
  onCleanUp(run.end);
  const order = { args, cwd, env: environmentWith(env), endMark };
  // A failure to send shows as the end of the process.
  host.send({ ...order, input: Buffer.from(input).toString('base64') }, () => {});
  return run;
}
