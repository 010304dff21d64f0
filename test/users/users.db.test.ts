import { hashRaw } from '@node-rs/argon2';
import { openValue, stealRecordKey } from '../support/decryptor';
import { outcome } from '../support/http';
import { times } from '../support/resources';
import { ARRANGEMENTS, IDENTITY, PASSWORD, startUserService } from '../support/user-service';

describe.each(ARRANGEMENTS)('as %s', (arrangement) => {
  let store, cipher, api, admin, register, keyHolder;

  beforeAll(async () => {
    const service = await startUserService(arrangement);
    ({ store, cipher, api, admin, register } = service);
    keyHolder = cipher.as(await store.client('key-holder', 'decrypt,audit', '--namespace users'));
  });

  const lookup = async (idcard) =>
    (await api.ok('POST', '/users/lookup', { idcard })).items.map(({ id }) => id);

  /** Tries a row from a copy of the users database against today's keys. */
  const openCopy = (row, field) =>
    keyHolder.decrypt({
      cipherId: row[`${field}_cipher_id`],
      cipherText: row[`${field}_cipher_text`],
      aad: `users/${row.user_id}/${field}`,
    });

  describe('a record', () => {
    test('reads masked, reveals whole, and is stored without plaintext', async () => {
      const user = await register({
        username: ' ZhuYe ',
        name: ' 朱晔 ',
        idcard: '３000 0000 0000 0012 34\u200B',
      });
      expect((await api.get(user.path)).body).toEqual({
        id: user.id,
        username: 'ZhuYe',
        name: '朱*',
        idcard: '**************1234',
        hasQueryPassword: false,
        createdAt: expect.stringMatching(/^\d{4}-.*Z$/),
      });
      expect((await user.reveal()).body).toEqual(IDENTITY);
      const dump = (await store.dump('users')) + (await store.dump('keys'));
      expect(dump).toContain('朱*');
      for (const secret of [IDENTITY.name, IDENTITY.idcard, PASSWORD])
        expect(dump).not.toContain(secret);
    });

    test('does not open when copied to another row or column', async () => {
      const [source, otherRow, otherColumn] = [
        await register(),
        await register(),
        await register(),
      ];
      const copy =
        'UPDATE identities SET name_cipher_id = ?, name_cipher_text = ? WHERE user_id = ?';
      const [from, own] = [await source.row(), await otherColumn.row()];
      await store.sql('users', copy, [from.name_cipher_id, from.name_cipher_text, otherRow.id]);
      await store.sql('users', copy, [
        own.idcard_cipher_id,
        own.idcard_cipher_text,
        otherColumn.id,
      ]);
      for (const user of [otherRow, otherColumn])
        expect(outcome(await user.reveal())).toBe('422 decryption_failed');
    });

    test.each([
      [{ idcard: 1234 }, 'idcard'],
      [{ name: ' ' }, 'name'],
      [{ username: 'a\u200Bb' }, 'username'],
      [{ queryPassword: '' }, 'queryPassword'],
      [{ role: 'admin' }, 'role'],
    ])('with %j is refused', async (change, field) => {
      const { body } = await api.post('/users', {
        username: 'new',
        password: PASSWORD,
        ...IDENTITY,
        ...change,
      });
      expect(body).toMatchObject({ code: 'invalid_request', field });
    });

    test('has a username that is unique in any case, also under a race', async () => {
      const create = (username) =>
        api.post('/users', { username, password: PASSWORD, ...IDENTITY });
      const answers = await Promise.all(['Émile', 'émile', 'ÉMILE', 'éMile', 'ÉmilE'].map(create));
      expect(answers.map(outcome).sort()).toEqual(['201', ...times(4, () => '409 username_taken')]);
      expect(outcome(await create('emile'))).toBe('201');
    });

    test('shreds the keys that a change replaces', async () => {
      const user = await register({ idcard: 'OLD-0001' });
      const before = await user.row();
      expect((await api.patch(user.path, { idcard: 'new-0002' })).body.idcard).toBe('****0002');
      expect((await user.reveal()).body).toEqual({ name: '朱晔', idcard: 'NEW-0002' });
      expect(outcome(await openCopy(before, 'idcard'))).toBe('410 key_destroyed');
      expect([await lookup('OLD-0001'), await lookup('NEW-0002')]).toEqual([[], [user.id]]);
    });

    test('loses no acknowledged change among concurrent ones', async () => {
      for (let round = 0; round < 10; round++) {
        const user = await register();
        const changes = [{ name: 'New Name' }, { idcard: '99998888' }];
        const [reveal, ...answers] = await Promise.all([
          user.reveal(),
          ...changes.map((c) => api.patch(user.path, c)),
        ]);
        expect(outcome(reveal)).toBe('200');
        for (const answer of answers) expect(['200', '409 conflict']).toContain(outcome(answer));
        const accepted = changes.filter((_, index) => answers[index].status === 200);
        expect(accepted).not.toEqual([]);
        expect((await user.reveal()).body).toEqual(Object.assign({ ...IDENTITY }, ...accepted));
      }
    });

    test('once deleted, no longer decrypts from an earlier copy of the database', async () => {
      const user = await register();
      const copy = await user.row();
      expect((await openCopy(copy, 'name')).body.data).toBe('朱晔');
      expect(outcome(await api.delete(user.path))).toBe('204');
      for (const field of ['name', 'idcard'])
        expect(outcome(await openCopy(copy, field))).toBe('410 key_destroyed');
      expect(await user.row()).toBeUndefined();
      for (const answer of [await api.get(user.path), await api.delete(user.path)])
        expect(outcome(answer)).toBe('404 not_found');
    });
  });

  describe('finding users', () => {
    test('pages by cursor, takes % and _ literally, and never decrypts', async () => {
      for (const username of ['p_1', 'P_2', 'p_3', 'px', 'p%']) await register({ username });
      const decrypts = () => keyHolder.audit({ operation: 'decrypt', limit: 1 });
      const before = await decrypts();
      const page = (query) => api.ok('GET', `/users?${new URLSearchParams(query)}`);
      const names = ({ items }) => items.map(({ username }) => username);
      const first = await page({ prefix: 'P_', limit: 2 });
      const second = await page({ prefix: 'P_', limit: 2, cursor: first.nextCursor });
      expect([names(first), names(second), second.nextCursor]).toEqual([
        ['p_1', 'P_2'],
        ['p_3'],
        null,
      ]);
      expect(names(await page({ prefix: 'p%' }))).toEqual(['p%']);
      const search = (limit) => api.post('/users/search', { prefix: 'P_', limit });
      for (const limit of [2, '2']) expect((await search(limit)).body).toEqual(first);
      for (const limit of [0, '02', 1.5, 1001, [2], true, null])
        expect((await search(limit)).body).toMatchObject({ status: 400, field: 'limit' });
      await lookup(IDENTITY.idcard);
      expect(await decrypts()).toEqual(before);
    });

    test('by number finds all who share it, however it is typed', async () => {
      const ids = [];
      for (let count = 0; count < 101; count++)
        ids.push((await register({ idcard: '11010519491231002X' })).id);
      const request = { idcard: '110105 19491231 002x' };
      const first = await api.ok('POST', '/users/lookup', request);
      const second = await api.ok('POST', '/users/lookup', {
        ...request,
        cursor: first.nextCursor,
      });
      expect([...first.items, ...second.items].map(({ id }) => id)).toEqual(ids.sort());
      expect(second.nextCursor).toBeUndefined();
    });
  });

  describe('a query password', () => {
    const queryPassword = 'only I know this';

    test('is needed by admins too, who also give a reason', async () => {
      const user = await register({ queryPassword });
      const reveal = async (body) => outcome(await admin.post(`${user.path}/reveal`, body));
      expect(await reveal({ reason: 'audit' })).toBe('403 query_password_required');
      expect(await reveal({ reason: 'audit', queryPassword: 'a guess' })).toBe(
        '403 wrong_query_password',
      );
      expect(await reveal({ reason: ' ', queryPassword })).toBe('400 invalid_request');
      expect(await reveal({ reason: 'audit', queryPassword })).toBe('200');
    });

    test('costs a thief with everything one Argon2id per guess, and leaves no index', async () => {
      const user = await register({ queryPassword, idcard: 'PROTECTED-1' });
      const row = await user.row();
      expect([row.idcard_index, await lookup('PROTECTED-1')]).toEqual([null, []]);
      const [, salt] = /^\$argon2id\$v=19\$m=65536,t=3,p=1\$([^$]{24})$/.exec(row.query_kdf);
      const key = await stealRecordKey(store, row.idcard_cipher_id);
      const open = (suffix) =>
        openValue(key, row.idcard_cipher_text, `users/${user.id}/idcard${suffix}`);
      for (const shortcut of ['', `/${queryPassword}`]) expect(() => open(shortcut)).toThrow();
      const parameters = { algorithm: 2, memoryCost: 65536, timeCost: 3, parallelism: 1 };
      const stretched = await hashRaw(queryPassword, {
        ...parameters,
        salt: Buffer.from(salt, 'base64'),
      });
      expect(open(`/${stretched.toString('hex')}`).toString()).toBe('PROTECTED-1');
      expect(await store.dump('users')).not.toContain(stretched.toString('hex'));
    });

    test('can be set, changed and removed', async () => {
      const user = await register({ idcard: 'CHANGING-1' });
      const [self, unprotected] = [await user.login(), await user.row()];
      const put = async (body) =>
        outcome(await self.put(`${user.path}/query-password`, { password: PASSWORD, ...body }));
      expect(await put({ newQueryPassword: 'first', password: 'wrong' })).toBe('403 forbidden');
      expect(await put({})).toBe('400 invalid_request');
      expect(await put({ newQueryPassword: 'first' })).toBe('204');
      expect(outcome(await openCopy(unprotected, 'name'))).toBe('410 key_destroyed');
      expect(await lookup('CHANGING-1')).toEqual([]);
      expect(await put({ newQueryPassword: 'second' })).toBe('403 query_password_required');
      expect(await put({ newQueryPassword: 'second', currentQueryPassword: 'first' })).toBe('204');
      expect(outcome(await user.reveal({ queryPassword: 'first' }))).toBe(
        '403 wrong_query_password',
      );
      expect(await put({ newQueryPassword: null, currentQueryPassword: 'second' })).toBe('204');
      expect((await user.reveal()).body.idcard).toBe('CHANGING-1');
      expect(await lookup('CHANGING-1')).toEqual([user.id]);
    });

    test('if forgotten, gives way to a name and number entered anew', async () => {
      const user = await register({ queryPassword });
      const self = await user.login();
      const request = { password: PASSWORD, newQueryPassword: 'remembered', name: '林小雨' };
      expect((await self.put('/users/me/query-password', request)).body.field).toBe('idcard');
      await self.ok('PUT', '/users/me/query-password', { ...request, idcard: '5678' });
      expect((await user.reveal({ queryPassword: 'remembered' })).body).toEqual({
        name: '林小雨',
        idcard: '5678',
      });
    });

    test('is needed to change the record, and goes on protecting it', async () => {
      const user = await register({ queryPassword });
      const change = { name: '林小雨', idcard: '5678' };
      expect(outcome(await admin.patch(user.path, change))).toBe('403 query_password_required');
      expect(
        (await admin.patch(user.path, { ...change, queryPassword })).body.hasQueryPassword,
      ).toBe(true);
      expect((await user.reveal({ queryPassword })).body).toEqual(change);
      const { body } = await api.patch((await register()).path, { ...change, queryPassword });
      expect(body).toMatchObject({ code: 'invalid_request', field: 'queryPassword' });
    });

    test('allows five guesses out of fifty parallel ones', async () => {
      const user = await register({ queryPassword });
      const answers = await Promise.all(
        times(50, (guess) => user.reveal({ queryPassword: `guess ${guess}` })),
      );
      expect(answers.map(outcome).sort()).toEqual([
        ...times(5, () => '403 wrong_query_password'),
        ...times(45, () => '429 too_many_attempts'),
      ]);
      expect(outcome(await user.reveal({ queryPassword }))).toBe('429 too_many_attempts');
    });
  });

  test('the access log says who read the record, when and why, across changes', async () => {
    const [user, neighbour] = [await register(), await register({ username: 'nosy' })];
    const self = await user.login();
    await admin.ok('POST', `${user.path}/reveal`, { reason: 'ticket 12' });
    await self.ok('PUT', `${user.path}/query-password`, {
      password: PASSWORD,
      newQueryPassword: 'private',
    });
    await admin.post(`${user.path}/reveal`, { reason: 'ticket 13' });
    await user.reveal({ queryPassword: 'a guess' });
    await (await neighbour.login()).post(`${user.path}/reveal`, {});
    await neighbour.reveal();
    const first = await self.ok('GET', `${user.path}/access-log?limit=3`);
    const rest = await self.ok('GET', `${user.path}/access-log?cursor=${first.nextCursor}`);
    const entries = [...first.items, ...rest.items];
    expect(
      entries.map(({ operation, actor, reason, outcome }) => [operation, actor, reason, outcome]),
    ).toEqual([
      ['user.reveal', 'user:nosy', null, 'forbidden'],
      ['user.reveal', 'client:app', 'a test', 'wrong_query_password'],
      ['user.reveal', 'user:root', 'ticket 13', 'query_password_required'],
      ['user.unlock', `user:${user.username}`, null, 'ok'],
      ['user.reveal', 'user:root', 'ticket 12', 'ok'],
    ]);
    expect(Date.parse(entries[0].time)).toBeGreaterThan(Date.parse(user.createdAt));
    expect((await self.get(`${user.path}/access-log?cursor=junk`)).body.field).toBe('cursor');
  });
});

test('FIELDKEY_IDCARD_RULES=cn enforces GB 11643 and widens old numbers', async () => {
  const { api, register } = await startUserService('one process', {
    env: { FIELDKEY_IDCARD_RULES: 'cn' },
  });
  await expect(register()).rejects.toThrow(/idcard/);
  const user = await register({ idcard: '150102880730303' });
  expect((await user.reveal()).body.idcard).toBe('150102198807303035');
  expect(
    (await api.ok('POST', '/users/lookup', { idcard: '150102198807303035' })).items,
  ).toHaveLength(1);
});
