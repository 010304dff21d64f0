import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createConnection } from 'mysql2/promise';
import { outcome } from '../../support/http';
import { eventually } from '../../support/resources';
import { idBytes, Store } from '../../support/store';
import { IDENTITY, startUserService } from '../../support/user-service';

let store, api, register;

beforeAll(
  async () =>
    ({ store, api, register } = await startUserService('one process', { inProcess: false })),
);

const connection = () => ['--no-defaults', '-h127.0.0.1', `-P${store.port}`, '-uroot'];
const dump = (side) =>
  execFileSync('mariadb-dump', [
    ...connection(),
    '--single-transaction',
    '--hex-blob',
    `${store.name}_${side}`,
  ]);

async function exportAudit() {
  const path = join(store.folder, 'audit.jsonl');
  writeFileSync(path, (await store.cli('audit export')).stdout);
  return path;
}

async function restore(dumps) {
  const target = await Store.create({ env: { FIELDKEY_ROOT_KEY: store.env.FIELDKEY_ROOT_KEY } });
  for (const [side, input] of Object.entries(dumps))
    execFileSync('mariadb', [...connection(), `${target.name}_${side}`], { input });
  const copy = (await target.serve()).as(api.token);
  return {
    target,
    reveal: async ({ path }) => outcome(await copy.post(`${path}/reveal`, { reason: 'x' })),
  };
}

test('users first and keys second leaves no user without keys; the other order does', async () => {
  const [earlier, usersFirst, keysFirst] = [await register(), dump('users'), dump('keys')];
  const between = await register();
  const right = await restore({ users: usersFirst, keys: dump('keys') });
  expect([await right.reveal(earlier), await right.reveal(between)]).toEqual([
    '200',
    '404 not_found',
  ]);
  const wrong = await restore({ keys: keysFirst, users: dump('users') });
  expect(await wrong.reveal(between)).toBe('404 key_not_found');
});

test('a read lock on identities keeps a change between the dumps from losing its record', async () => {
  const [unguarded, guarded] = [await register(), await register()];
  const before = dump('users');
  await api.ok('PATCH', unguarded.path, IDENTITY);
  expect(await (await restore({ users: before, keys: dump('keys') })).reveal(unguarded)).toBe(
    '410 key_destroyed',
  );

  const lock = await createConnection(store.url('users'));
  await lock.query('LOCK TABLES identities READ');
  const users = dump('users');
  const change = api.patch(guarded.path, IDENTITY);
  await eventually(async () =>
    expect(JSON.stringify((await lock.query('SHOW PROCESSLIST'))[0])).toContain(
      'Waiting for table',
    ),
  );
  const keys = dump('keys');
  await lock.end();
  await change;
  expect(await (await restore({ users, keys })).reveal(guarded)).toBe('200');
});

test("replay destroys an erased user's earlier keys even if only the key database went back", async () => {
  const user = await register();
  const [row, keys] = [await user.row(), dump('keys')];
  await api.ok('PATCH', user.path, IDENTITY);
  await api.ok('DELETE', user.path);
  const { target } = await restore({ users: dump('users'), keys });
  await target.json(`audit replay ${await exportAudit()}`);
  const live = 'record_keys WHERE id = ? AND wrapped_key IS NOT NULL';
  expect(await target.count('keys', live, [idBytes(row.name_cipher_id)])).toBe(0);
});

test('audit replay carries a later erasure over to the restored databases', async () => {
  const user = await register();
  const dumps = { users: dump('users'), keys: dump('keys') };
  await api.ok('DELETE', user.path);
  const exported = await exportAudit();
  const { target, reveal } = await restore(dumps);
  expect(await reveal(user)).toBe('200');
  const liveKeys = () => target.count('keys', 'record_keys WHERE wrapped_key IS NOT NULL');
  const before = await liveKeys();
  expect((await target.json(`audit replay ${exported}`)).usersErased).toBe(1);
  expect([await reveal(user), await liveKeys()]).toEqual(['404 not_found', before - 2]);
});
