// What SECURITY.md says about someone who can write to a database.
import { randomUUID } from 'node:crypto';
import { outcome } from '../support/http';
import { eventually, times } from '../support/resources';
import { idBytes } from '../support/store';
import { IDENTITY, startUserService } from '../support/user-service';

let store, server, api, register, auditor;

beforeAll(async () => {
  ({ store, server, api, register } = await startUserService('one process', { inProcess: false }));
  auditor = server.as(await store.client('auditor', 'audit', '--namespace users'));
});

test('`keys verify` finds a subject that was cleared, swapped or added, and a deleted key', async () => {
  const values = (count, subject?) => api.encryptAll(times(count, () => ({ data: 'x', subject })));
  await values(1000, 'bob');
  const [[cleared, swapped, deleted, shredded], [added]] = [
    await values(5, 'ann'),
    await values(2),
  ];
  await api.ok('POST', '/shred', { cipherIds: [shredded.cipherId] });
  expect((await store.json('keys verify')).damagedCount).toBe(0);

  const edit = (sql, { cipherId }, ...more) =>
    store.sql('keys', `${sql} WHERE id = ?`, [...more, idBytes(cipherId)]);
  await edit('UPDATE record_keys SET subject_hash = NULL', cleared);
  for (const key of [swapped, added])
    await edit('UPDATE record_keys SET subject_hash = ?', key, Buffer.alloc(16, 1));
  await edit('DELETE FROM record_keys', deleted);
  const { status, stdout } = await store.cli('keys verify');
  const line = ({ cipherId }, edit) => `Damaged: ${cipherId} in the namespace "app": ${edit}`;
  expect([status, ...stdout.trim().split('\n')]).toEqual([
    1,
    line(cleared, 'its subject was changed'),
    line(swapped, 'its subject was changed'),
    line(deleted, 'its row is gone'),
    line(added, 'its subject was changed'),
    expect.stringMatching(/; 4 damaged\.$/),
  ]);
});

test.each(['name_masked', 'idcard_masked'])(
  'a reveal finds an edited %s, and a change mends it',
  async (column) => {
    const user = await register();
    const alarms = () => auditor.audit({ subject: user.id, operation: 'user.mask-mismatch' });
    await store.sql('users', `UPDATE identities SET ${column} = 'X*' WHERE user_id = ?`, [user.id]);
    expect((await user.reveal()).body).toEqual(IDENTITY);
    expect(await alarms()).toHaveLength(1);
    const logged = expect.objectContaining({ userId: user.id, msg: expect.stringMatching(/mask/) });
    await eventually(() => expect(server.logs()).toContainEqual(logged));
    await api.ok('PATCH', user.path, IDENTITY);
    await user.reveal();
    expect(await alarms()).toHaveLength(1);
  },
);

test('a `pending_shreds` row for a live user is dropped, and a disguised one is on record', async () => {
  const [whole, partly, disguised] = [await register(), await register(), await register()];
  for (const [userId, cipherId] of [
    [whole.id, null],
    [partly.id, (await partly.row()).name_cipher_id],
    [randomUUID(), (await disguised.row()).name_cipher_id],
  ])
    await store.sql(
      'users',
      'INSERT INTO pending_shreds (id, user_id, cipher_ids) VALUES (?, ?, ?)',
      [userId, userId, cipherId],
    );
  await eventually(async () => expect(await store.count('users', 'pending_shreds')).toBe(0));
  for (const user of [whole, partly]) {
    expect((await user.reveal()).body).toEqual(IDENTITY);
    const logged = expect.objectContaining({
      userId: user.id,
      msg: expect.stringMatching(/shred/),
    });
    await eventually(() => expect(server.logs()).toContainEqual(logged));
  }
  expect(outcome(await disguised.reveal())).toBe('410 key_destroyed');
  expect(await auditor.audit({ subject: disguised.id, operation: 'shred' })).toHaveLength(1);
});

test('a `pending_shreds` row that cannot be paid holds up no other', async () => {
  const planter = server.as(await store.client('planter', 'encrypt', '--namespace users'));
  const userId = randomUUID();
  const [refused, owed] = [
    await planter.encrypt('x'),
    await planter.encrypt('x', { subject: userId }),
  ];
  // A key without a subject may be the service's own, so no shred takes it.
  await store.sql('keys', 'UPDATE record_keys SET subject_hash = NULL WHERE id = ?', [
    idBytes(refused.cipherId),
  ]);
  const first = '00000000-0000-4000-8000-000000000000';
  for (const [id, { cipherId }] of [
    [first, refused],
    [userId, owed],
  ])
    await store.sql(
      'users',
      'INSERT INTO pending_shreds (id, user_id, cipher_ids) VALUES (?, ?, ?)',
      [id, userId, cipherId],
    );
  await eventually(async () =>
    expect(await store.sql('users', 'SELECT id FROM pending_shreds')).toEqual([{ id: first }]),
  );
  const live = 'record_keys WHERE id = ? AND wrapped_key IS NOT NULL';
  expect(await store.count('keys', live, [idBytes(owed.cipherId)])).toBe(0);
});
