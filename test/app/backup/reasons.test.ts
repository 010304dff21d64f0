import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { outcome } from '../../support/http';
import { CIPHER_SCOPES, Store } from '../../support/store';
import { IDENTITY, PASSWORD } from '../../support/user-service';

let store, server, token, insiderToken;

const register = async (username) =>
  (await server.as(token).ok('POST', '/users', { username, password: PASSWORD, ...IDENTITY })).id;
const insider = () => server.as(insiderToken);

async function restore(flags = '') {
  await server.stop();
  await store.json(`restore before.tar --force ${flags}`.trim());
  server = await store.serve();
}

async function start(journal) {
  ({ store, server, token } = await Store.running({ env: { FIELDKEY_ERASURE_JOURNAL: journal } }));
  insiderToken = await store.client('insider', CIPHER_SCOPES, '--namespace users');
}

test.each([
  ['the journal', 'journal'],
  ['an export', ''],
])('%s repeats a shred that gives the reason of a replacement', async (_, journal) => {
  await start(journal);
  const sealed = await insider().encryptAll(['a', 'b'].map((subject) => ({ data: 'x', subject })));
  await store.json('backup before.tar');
  for (const target of [{ cipherIds: [sealed[0].cipherId] }, { subject: 'b' }])
    await insider().ok('POST', '/shred', { ...target, reason: 'replaced by a newer value' });
  const { erasure } = await insider().ok('POST', '/subjects/record', { subject: 'a' });
  expect(erasure.destroyedKeys).toBe(1);
  writeFileSync(join(store.folder, 'audit.jsonl'), (await store.cli('audit export')).stdout);
  await restore(journal ? '' : '--replay audit.jsonl');
  const results = await insider().decryptAll(sealed);
  expect(results.map(({ error }) => error?.code)).toEqual(['key_destroyed', 'key_destroyed']);
});

test("a reason deletes no user, but an earlier user service's shred and report do", async () => {
  await start('journal');
  const [named, reported] = [await register('a'), await register('b')];
  await store.json('backup before.tar');
  for (const subject of [named, reported])
    await insider().post('/shred', { subject, reason: 'user deleted' }, { 'x-request-id': 'r' });
  const event = { operation: 'user.delete', outcome: 'ok', subject: reported, target: reported };
  await insider().post('/audit/events', event, { 'x-request-id': 'r' });
  await restore();
  const accounts = await store.sql('users', 'SELECT id FROM accounts');
  expect(accounts).toEqual([{ id: named }]);
});

test("a separate user service's change leaves the restored user readable, and its deletion holds", async () => {
  await start('journal');
  const [changed, deleted] = [await register('a'), await register('b')];
  const env = { ...(await store.userServiceEnv(server.url)), FIELDKEY_ERASURE_JOURNAL: '' };
  await store.json('backup before.tar');
  const separate = await store.serve({ only: 'users', env });
  await separate.as(token).ok('PATCH', `/users/${changed}`, { name: 'Later Name' });
  await separate.as(token).ok('DELETE', `/users/${deleted}`);
  await separate.stop();
  await restore();
  const reveal = async (id) =>
    outcome(await server.as(token).post(`/users/${id}/reveal`, { reason: 'a test' }));
  expect([await reveal(changed), await reveal(deleted)]).toEqual(['200', '404 not_found']);
  const shredder = server.as(await store.client('shredder', 'shred', '--namespace users'));
  expect(outcome(await shredder.post('/erasures/users', { userId: changed }))).toBe(
    '403 forbidden',
  );
});
