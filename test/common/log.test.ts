import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { caller } from '../support/http';
import { asServer, CLI, launch, quickStart } from '../support/process';
import { eventually, freePort, times } from '../support/resources';
import { Store } from '../support/store';

const onLinux = process.platform === 'linux' ? test : test.skip;

let store, token;

beforeAll(async () => {
  store = await Store.create();
  token = await store.client('app');
});

const droppedLines = async (api) =>
  Number(/^fieldkey_log_lines_dropped_total (\d+)$/m.exec((await api.get('/metrics')).text)[1]);

const expectServing = async (api) =>
  expect((await api.decrypt(await api.encrypt('x'))).body).toEqual({ data: 'x' });

async function serveInto(file) {
  const env = { ...store.env, FIELDKEY_PORT: `${await freePort()}` };
  const serve = [process.execPath, ...quickStart(), CLI, 'serve'];
  const run = launch('sh', ['-c', 'exec "$@" >>"$0" 2>&1', file, ...serve], {
    cwd: store.folder,
    env,
  });
  const api = caller(`http://127.0.0.1:${env.FIELDKEY_PORT}`, token);
  await eventually(() => api.ok('GET', '/health/live'), 60_000);
  return { run, api };
}

onLinux('a disk that is full from the start costs lines, and nothing else', async () => {
  const { run, api } = await serveInto('/dev/full');
  await expectServing(api);
  await eventually(async () => expect(await droppedLines(api)).toBeGreaterThan(2));
  expect((await run.signal('SIGTERM')).status).toBe(0);
});

onLinux('once a full disk has room again, the log goes on with a whole line', async () => {
  const file = join(store.folder, 'service.log');
  const { run, api } = await serveInto(file);
  const limit = (bytes) => execFileSync('prlimit', [`--pid=${run.child.pid}`, `--fsize=${bytes}:`]);
  expect(await droppedLines(api)).toBe(0);
  await eventually(() => expect(readFileSync(file, 'utf8')).toContain('GET /metrics'));
  limit(readFileSync(file).length + 20);
  await eventually(async () => expect(await droppedLines(api)).toBeGreaterThan(0));
  limit('unlimited');
  await expectServing(api);
  expect((await run.signal('SIGTERM')).status).toBe(0);
  const lines = readFileSync(file, 'utf8').trimEnd().split('\n');
  const after = lines.slice(lines.findLastIndex((line) => /^\{.{19}$/.test(line)) + 1);
  expect(after.map((line) => JSON.parse(line).route)).toContain('POST /decrypt');
});

test('a reader that has gone costs lines, and nothing else', async () => {
  const server = await asServer(store.launch('serve'));
  const api = server.as(token);
  server.child.stdout.destroy();
  await eventually(async () => expect(await droppedLines(api)).toBeGreaterThan(0));
  await expectServing(api);
  expect((await server.stop()).status).toBe(0);
});

test.each([1, 2])(
  'with --workers %i, a stalled reader can resume, and cannot hold up the exit',
  async (workers) => {
    const server = await store.serve({ workers });
    await eventually(() => expect(server.stdout.match(/"listening"/g)).toHaveLength(workers));
    const api = server.as(token);
    const { stdout } = server.child;
    const stallAndFill = async () => {
      stdout.pause();
      for (let round = 0; round < 100; round++)
        await Promise.all(
          times(20, () => api.get('/health/live', { 'x-request-id': 'x'.repeat(64) })),
        );
    };
    await stallAndFill();
    stdout.resume();
    await eventually(() =>
      expect(server.logs().filter(({ route }) => route === 'GET /health/live')).toHaveLength(2000),
    );
    await stallAndFill();
    await expectServing(api);
    server.child.kill('SIGTERM');
    expect(await once(server.child, 'exit')).toEqual([0, null]);
  },
);
