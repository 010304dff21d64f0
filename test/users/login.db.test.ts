import { hashSync } from 'bcrypt';
import { createHmac } from 'node:crypto';
import { openValue, stealRecordKey } from '../support/decryptor';
import { outcome } from '../support/http';
import { eventually, times } from '../support/resources';
import { ARRANGEMENTS, IDENTITY, PASSWORD, startUserService } from '../support/user-service';

const LOCKED = '429 too_many_attempts';
const REFUSED = '401 unauthenticated';

describe.each(ARRANGEMENTS)('as %s', (arrangement) => {
  let store, server, userSide, api, admin, command, login, tryLogin, register;

  beforeAll(async () => {
    const service = await startUserService(arrangement, { env: { FIELDKEY_BCRYPT_COST: '5' } });
    ({ store, server, userSide, api, admin, command, login, tryLogin, register } = service);
  });

  const storedHash = async ({ id }) =>
    (await store.sql('users', 'SELECT password_hash FROM accounts WHERE id = ?', [id]))[0]
      .password_hash;
  const isLoggedIn = async (session) => (await session.get('/users/me')).status === 200;

  describe('passwords', () => {
    test('are standard BCrypt at the set cost, and a lower cost is rehashed at login', async () => {
      const user = await register();
      expect(await storedHash(user)).toMatch(/^\$2b\$05\$[./A-Za-z0-9]{53}$/);
      const cheap = hashSync(PASSWORD, 4).replace('$2b$', '$2y$');
      await store.sql('users', 'UPDATE accounts SET password_hash = ? WHERE id = ?', [
        cheap,
        user.id,
      ]);
      await login(user.username.toUpperCase());
      expect(await storedHash(user)).toMatch(/^\$2b\$05\$/);
      expect(outcome(await tryLogin(user.username))).toBe('200');
    });

    test.each([
      ['7 chars', /at least 8 characters/],
      ['😀😀😀😀', /at least 8 characters/],
      ['密'.repeat(25), /72 bytes.*Chinese character 3/],
    ])('refuse %s', async (password, detail) => {
      expect(
        (await api.post('/users', { username: 'x', password, ...IDENTITY })).body.detail,
      ).toMatch(detail);
    });

    test('are never cut at 72 bytes', async () => {
      const password = '密'.repeat(24);
      const { username } = await register({ password });
      expect(outcome(await tryLogin(username, password))).toBe('200');
      expect(outcome(await tryLogin(username, `${password}!`))).toBe(REFUSED);
    });
  });

  describe('a token ends at once', () => {
    test('at logout, for that session only', async () => {
      const user = await register();
      const [leaving, staying] = [await user.login(), await user.login()];
      await leaving.ok('POST', '/auth/logout');
      expect([await isLoggedIn(leaving), await isLoggedIn(staying)]).toEqual([false, true]);
    });

    test('at a password change, which needs the current password', async () => {
      const user = await register();
      const [changing, other] = [await user.login(), await user.login()];
      const change = async (currentPassword) =>
        outcome(
          await changing.put(`${user.path}/password`, {
            currentPassword,
            newPassword: 'a new password',
          }),
        );
      expect([await change(), await change('wrong')]).toEqual([
        '400 invalid_request',
        '403 forbidden',
      ]);
      expect(await change(PASSWORD)).toBe('204');
      expect([await isLoggedIn(changing), await isLoggedIn(other)]).toEqual([false, false]);
      expect(outcome(await tryLogin(user.username))).toBe(REFUSED);
      expect(outcome(await tryLogin(user.username, 'a new password'))).toBe('200');
    });

    test("at an admin's reset, which the user can see, and at deletion", async () => {
      const user = await register();
      const before = await user.login();
      await admin.ok('PUT', `${user.path}/password`, { newPassword: 'a new password' });
      const after = await login(user.username, 'a new password');
      expect((await after.ok('GET', '/users/me/access-log')).items).toMatchObject([
        { operation: 'user.password-reset', actor: 'user:root' },
      ]);
      expect(await isLoggedIn(before)).toBe(false);
      await api.ok('DELETE', user.path);
      expect(await isLoggedIn(after)).toBe(false);
    });

    test('with the admin role, which only the command line gives', async () => {
      const user = await register({ username: 'deputy' });
      await expect(
        command('admin create Deputy --password-stdin', { input: PASSWORD }),
      ).rejects.toThrow(/--promote/);
      await command('admin create deputy --promote');
      const session = await user.login();
      expect(outcome(await session.get('/users'))).toBe('200');
      expect((await command('admin list')).map(({ username }) => username)).toEqual([
        'deputy',
        'root',
      ]);
      await command('admin remove deputy');
      expect(await isLoggedIn(session)).toBe(false);
      expect(outcome(await (await user.login()).get('/users'))).toBe('403 forbidden');
    });
  });

  test('a token counts on every instance, and expires', async () => {
    const env = { ...userSide.env, FIELDKEY_SESSION_SECONDS: '1' };
    const second = await store.serve({ ...userSide, env });
    expect(await isLoggedIn(second.as(admin.token))).toBe(true);
    const brief = await second
      .as()
      .ok('POST', '/auth/login', { username: 'root', password: PASSWORD });
    expect(brief.expiresIn).toBe(1);
    await eventually(async () =>
      expect(await isLoggedIn(server.as(brief.accessToken))).toBe(false),
    );
    await second.stop();
  });

  test('the algorithm is pinned, even for someone who holds the signing key', async () => {
    const [row] = await store.sql('users', "SELECT * FROM service_secrets WHERE name = 'jwt'");
    const stored = openValue(
      await stealRecordKey(store, row.cipher_id),
      row.cipher_text,
      'service-secrets/jwt',
    );
    const resigned = (alg, digest) => {
      const header = Buffer.from(JSON.stringify({ alg, typ: 'JWT' })).toString('base64url');
      const signed = `${header}.${admin.token.split('.')[1]}`;
      const signature = createHmac(digest, Buffer.from(`${stored}`, 'base64'))
        .update(signed)
        .digest('base64url');
      return server.as(`${signed}.${signature}`);
    };
    expect(await isLoggedIn(resigned('HS256', 'sha256'))).toBe(true);
    expect(await isLoggedIn(resigned('HS512', 'sha512'))).toBe(false);
    expect(await isLoggedIn(resigned('none', 'sha256'))).toBe(false);
  });

  describe('locking', () => {
    test('treats an unknown username like a wrong password', async () => {
      const tries = async (username) => {
        const answers = [];
        for (let count = 0; count < 6; count++) answers.push(await tryLogin(username, 'wrong'));
        return answers.map(({ body }) => ({ ...body, requestId: undefined }));
      };
      const known = await tries((await register()).username);
      expect(known.map(({ status }) => status)).toEqual([401, 401, 401, 401, 401, 429]);
      expect(await tries('nobody')).toEqual(known);
    });

    test('gives fifty parallel guesses on two instances five tries, and then grows', async () => {
      const { username } = await register();
      const instances = [server, await store.serve(userSide)];
      const guess = (index) =>
        instances[index % 2].as().post('/auth/login', { username, password: `${index}` });
      const answers = await Promise.all(times(50, guess));
      expect(answers.map(outcome).sort()).toEqual([
        ...times(5, () => REFUSED),
        ...times(45, () => LOCKED),
      ]);
      await instances[1].stop();

      const wait = async () => Number((await tryLogin(username)).headers['retry-after']);
      const letLockPass = () => store.sql('users', 'UPDATE attempts SET locked_until = 1');
      expect(await wait()).toBeLessThanOrEqual(30);
      await letLockPass();
      expect(outcome(await tryLogin(username, 'wrong'))).toBe(REFUSED);
      expect(await wait()).toBeGreaterThan(30);
      await letLockPass();
      expect(outcome(await tryLogin(username))).toBe('200');
      expect(outcome(await tryLogin(username, 'wrong'))).toBe(REFUSED);
      expect(outcome(await tryLogin(username))).toBe('200');
    });

    test('lets parallel correct logins all pass, even after four wrong ones', async () => {
      const { username } = await register();
      for (let count = 0; count < 4; count++) await tryLogin(username, 'wrong');
      const answers = await Promise.all(times(50, () => tryLogin(username)));
      expect(new Set(answers.map(outcome))).toEqual(new Set(['200']));
    });
  });
});

test('a login flood is turned away at the queue, while /encrypt goes on', async () => {
  const { api, server, tryLogin } = await startUserService('one process', {
    env: { FIELDKEY_BCRYPT_COST: '12' },
    inProcess: false,
  });
  const answers = [];
  const flood = times(200, (index) =>
    tryLogin(`stranger${index}`).then((answer) => answers.push(answer)),
  );
  await eventually(() => expect(answers.map(outcome)).toContain('503 unavailable'));
  expect((await api.decrypt(await api.encrypt('served'))).body.data).toBe('served');
  expect(answers.length).toBeLessThan(200);
  await Promise.allSettled([...flood, server.kill()]);
});
