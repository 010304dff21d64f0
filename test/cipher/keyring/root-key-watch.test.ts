import { existsSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { InProcessStore } from '../../support/in-process';

async function probeOf(store) {
  const token = await store.client('app');
  const server = await store.serve({ scheduled: false });
  const api = server.as(token);
  const probe = async () => {
    await server.runTasks('probe the root key');
    expect((await api.get('/health/ready')).status).toBe(200);
    return /^fieldkey_root_key_probe_failing (\d)/m.exec((await api.get('/metrics')).text)[1];
  };
  return { server, probe };
}

test('the probe shows that a restart would miss its key, while the service goes on', async () => {
  const store = await InProcessStore.create();
  const { server, probe } = await probeOf(store);
  const [file, aside] = [store.path('root.key'), store.path('aside')];
  expect(await probe()).toBe('0');
  renameSync(file, aside);
  expect(await probe()).toBe('1');
  expect(server.stdout).toMatch(/the root key is missing.*a restart or a rotation would fail/);
  writeFileSync(file, 'ab'.repeat(32));
  expect(await probe()).toBe('1');
  renameSync(aside, file);
  await store.json('root rotate');
  expect(await probe()).toBe('0');
});

test("the probe does not run the operator's command again", async () => {
  const store = await InProcessStore.create();
  const mark = join(store.folder, 'ran');
  store.env.FIELDKEY_ROOT_KEY_COMMAND = `touch ${mark}; echo ${'ab'.repeat(32)}`;
  const { probe } = await probeOf(store);
  rmSync(mark);
  expect([await probe(), existsSync(mark)]).toEqual(['0', false]);
});
