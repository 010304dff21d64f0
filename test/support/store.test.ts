import { readdirSync } from 'node:fs';
import { InProcessStore } from './in-process';
import { eventually, withCleanUp } from './resources';
import { Store } from './store';

const WAYS = [
  ['a new process', Store, { newProcess: true }],
  ['a reused process', Store, {}],
  ['this process', InProcessStore, {}],
];

test.each(WAYS)('in %s, a run leaves nothing to the next', async (_way, StoreClass, way) => {
  const [store, other] = [await StoreClass.create(), await StoreClass.create()];
  const admin = 'admin create root --password-stdin';
  const env = { FIELDKEY_BCRYPT_COST: 'many' };
  expect(await store.cli(admin, { ...way, env, input: 'unread' })).toEqual({
    status: 1,
    stdout: '',
    stderr: expect.stringMatching(/^fieldkey: FIELDKEY_BCRYPT_COST is not valid[^\n]+\n$/),
  });
  expect(await other.cli('no-such-command', way)).toEqual({
    status: 1,
    stdout: '',
    stderr: expect.stringMatching(/^error: unknown command[^\n]+\n$/),
  });
  expect(await store.json(admin, { ...way, input: 'long enough\n' })).toMatchObject({
    username: 'root',
  });
  expect(readdirSync(other.folder)).toEqual([]);
});

test('a server in a reused process has only its own log, and a late signal misses the next', async () => {
  const store = await Store.create();
  const first = await store.serve();
  expect(await first.stop()).toMatchObject({ status: 0 });
  expect(first.logs().map(({ msg }) => msg)).toContain('stopping');
  const second = await store.serve();
  await first.kill();
  await second.as().ok('GET', '/health/ready');
  expect(await second.stop()).toMatchObject({ status: 0 });
  expect(second.logs().filter(({ msg }) => msg === 'listening')).toHaveLength(1);
});

test('a store in this process is served, backed up and restored, and leaves nothing open', async () => {
  const cycle = () =>
    withCleanUp(async () => {
      const { store, server, token, api } = await InProcessStore.running();
      const kept = await api.encrypt('kept');
      await store.json('backup early.tar');
      const lost = await api.encrypt('lost');
      await server.stop();
      await store.json('restore early.tar --force');
      const restored = await store.serve({ scheduled: false });
      await restored.runTasks();
      const results = await restored.as(token).decryptAll([kept, lost]);
      expect(results).toMatchObject([{ data: 'kept' }, { error: expect.anything() }]);
    });
  const held = () =>
    process.getActiveResourcesInfo().filter((kind) => /Server|MessagePort/.test(kind)).length;
  const before = held();
  await cycle();
  await cycle();
  await eventually(() => expect(held()).toBeLessThanOrEqual(before));
});
