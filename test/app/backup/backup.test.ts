import { appendFileSync, existsSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { outcome } from '../../support/http';
import { times } from '../../support/resources';
import { Store } from '../../support/store';
import { IDENTITY, startUserService } from '../../support/user-service';

let store, api, register, rootKey;

beforeAll(async () => {
  ({ store, api, register } = await startUserService('one process', { inProcess: false }));
  rootKey = readFileSync(store.path('root.key'), 'utf8').trim();
});

async function backUp(name, options?) {
  return (await store.json(`backup ${join(store.folder, name)}`, options)).file;
}

const newMachine = (key = rootKey) => Store.create({ env: { FIELDKEY_ROOT_KEY: key } });

async function restored(args) {
  const target = await newMachine();
  await target.json(`restore ${args}`);
  return { target, copy: (await target.serve()).as(api.token) };
}

test('a backup under live traffic holds whole records, and no root key', async () => {
  let isBusy = true;
  const steadyUsers = await Promise.all(times(4, () => register()));
  const traffic = steadyUsers.map(async (user) => {
    while (isBusy) {
      await api.ok('PATCH', user.path, IDENTITY);
      await api.ok('DELETE', (await register()).path);
    }
  });
  const files = [await backUp('1.tar'), await backUp('2.tar'), await backUp('3.tar')];
  isBusy = false;
  await Promise.all(traffic);
  for (const file of files) {
    expect(statSync(file).mode & 0o077).toBe(0);
    for (const form of [rootKey, Buffer.from(rootKey, 'base64')])
      expect(readFileSync(file).includes(form)).toBe(false);
    const { target, copy } = await restored(file);
    const users = (await copy.ok('GET', '/users?prefix=user')).items;
    expect(users.length).toBeGreaterThanOrEqual(4);
    for (const { id } of users)
      expect(await copy.ok('POST', `/users/${id}/reveal`, { reason: 'x' })).toEqual(IDENTITY);
    expect((await target.json('audit verify')).ok).toBe(true);
  }
});

test('a backup needs no root key, and overwrites no file', async () => {
  await backUp('keyless.tar', { env: { FIELDKEY_ROOT_KEY_FILE: 'absent' } });
  await expect(backUp('keyless.tar')).rejects.toThrow(/exists/);
});

test('restore checks the backup and the root key before it writes', async () => {
  const file = await backUp('checked.tar');
  const bytes = readFileSync(file);
  const target = await newMachine();
  for (const damaged of [
    bytes.subarray(0, 9000),
    Buffer.from(bytes).fill(7, 20_000, 20_001),
    Buffer.from('text'),
  ]) {
    writeFileSync(join(target.folder, 'damaged.tar'), damaged);
    await expect(target.json('restore damaged.tar')).rejects.toThrow(
      /damaged or not a fieldkey backup/,
    );
  }
  for (const [FIELDKEY_ROOT_KEY, cause] of [
    ['ab'.repeat(32), /wrong root key/],
    ['', /root key is missing/],
  ])
    await expect(target.json(`restore ${file}`, { env: { FIELDKEY_ROOT_KEY } })).rejects.toThrow(
      cause,
    );
  for (const name of ['keys.db', 'users.db', 'root.key'])
    expect(existsSync(target.path(name))).toBe(false);
});

test('restore replaces a store only when asked and stopped, and keeps what it replaces', async () => {
  const sealed = await api.encrypt('from the backup');
  const file = await backUp('forced.tar');
  const target = await newMachine();
  const running = await target.serve();
  await expect(target.json(`restore ${file}`)).rejects.toThrow(/--force/);
  await expect(target.json(`restore ${file} --force`)).rejects.toThrow(/stop the service/);
  await running.kill();
  const { setAside } = await target.json(`restore ${file} --force`);
  expect(setAside.filter(existsSync).length).toBeGreaterThanOrEqual(2);
  expect((await (await target.serve()).as(api.token).decrypt(sealed)).body.data).toBe(
    'from the backup',
  );
});

test('restoring with a later audit export does not undo erasures', async () => {
  await api.encrypt('x', { subject: 'returned' });
  await api.ok('POST', '/shred', { subject: 'returned' });
  const subjects = ['by id', 'erased', 'kept', 'returned'];
  const sealed = await api.encryptAll(subjects.map((subject) => ({ data: subject, subject })));
  const [deleted, changed] = [await register(), await register()];
  const file = await backUp('older.tar');

  await api.ok('POST', '/shred', { cipherIds: [sealed[0].cipherId] });
  await api.ok('POST', '/shred', { subject: 'erased' });
  await api.ok('PATCH', changed.path, { name: 'Later Name' });
  await api.ok('PATCH', deleted.path, { name: 'Later Name' });
  await api.ok('DELETE', deleted.path);
  const [exported, edited] = ['audit.jsonl', 'edited.jsonl'].map((name) =>
    join(store.folder, name),
  );
  const { stdout } = await store.cli('audit export');
  writeFileSync(exported, stdout);
  writeFileSync(edited, stdout.replaceAll(sealed[0].cipherId, sealed[2].cipherId));

  await expect(restored(`${file} --replay ${edited}`)).rejects.toThrow(
    /line \d+ of .* is not an entry/,
  );
  const { target, copy } = await restored(`${file} --replay ${exported}`);
  const results = await copy.decryptAll(sealed);
  expect(results.map(({ data, error }) => data ?? error.code)).toEqual([
    'key_destroyed',
    'key_destroyed',
    'kept',
    'returned',
  ]);
  expect(outcome(await copy.get(deleted.path))).toBe('404 not_found');
  expect(await copy.ok('POST', `${changed.path}/reveal`, { reason: 'x' })).toEqual(IDENTITY);
  expect(await target.json(`audit replay ${exported}`)).toEqual({ shredded: 0, usersErased: 0 });
  expect((await target.json('audit verify')).ok).toBe(true);
});

test('the empty file that a failed export leaves is refused, and nothing is restored', async () => {
  const [file, empty] = [await backUp('unreplayed.tar'), join(store.folder, 'empty.jsonl')];
  writeFileSync(empty, '');
  const target = await newMachine();
  const { status, stderr } = await target.cli(`restore ${file} --replay ${empty}`);
  expect([status, stderr]).toEqual([1, expect.stringContaining('empty.jsonl is empty')]);
  expect(existsSync(target.path('keys.db'))).toBe(false);
});

test('a backup from before a root rotation is restored as the manual says', async () => {
  const { store, server, token, api } = await Store.running();
  const sealed = await api.encryptAll(['kept', 'erased'].map((data) => ({ data, subject: data })));
  await store.json('backup earlier.tar');
  const exports = [(await store.cli('audit export')).stdout];
  const { retiredFiles } = await store.json('root rotate');
  const currentKey = readFileSync(store.path('root.key'), 'utf8');
  await api.ok('POST', '/shred', { subject: 'erased' });
  await server.stop();

  appendFileSync(store.path('root.key'), readFileSync(retiredFiles[0]));
  exports.push((await store.cli('audit export')).stdout);
  writeFileSync(join(store.folder, 'all.jsonl'), exports.join(''));
  const moments = exports[1]
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line).time);
  const { stderr } = await store.cli('restore earlier.tar --replay all.jsonl --force');
  expect(stderr).toContain(`all.jsonl ends at ${moments.sort().at(-1)}`);
  await store.json('root rotate');

  const usedKeys = [currentKey, readFileSync(retiredFiles[0], 'utf8')];
  for (const key of usedKeys)
    expect(readFileSync(store.path('root.key'), 'utf8')).not.toContain(key.trim());
  const results = await (await store.serve()).as(token).decryptAll(sealed);
  expect(results.map(({ data, error }) => data ?? error.code)).toEqual(['kept', 'key_destroyed']);
});
