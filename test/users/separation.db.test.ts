import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { outcome } from '../support/http';
import { eventually } from '../support/resources';
import { Store } from '../support/store';
import { IDENTITY, startUserService } from '../support/user-service';

let store, cipher, server, userSide, api, admin, register, tryLogin;

beforeAll(async () => {
  ({ store, cipher, server, userSide, api, admin, register, tryLogin } = await startUserService(
    'two services',
    { inProcess: false },
  ));
});

test('each service has only its own routes, and the user service no key store', async () => {
  for (const path of ['/users', '/console'])
    expect(outcome(await cipher.as(api.token).get(path))).toBe('404 not_found');
  expect(outcome(await api.post('/encrypt', { data: 'x' }))).toBe('404 not_found');
  expect(existsSync(userSide.env.FIELDKEY_DATA_DIR)).toBe(false);
});

test('the cipher service never opens the users database', async () => {
  const alone = await Store.create();
  const path = join(alone.folder, 'users.db');
  await alone.serve({ only: 'cipher', env: { FIELDKEY_USERS_DB_URL: `sqlite:${path}` } });
  expect(existsSync(path)).toBe(false);
});

test('the user service refuses to start without a fitting token or a safe URL', async () => {
  for (const [env, cause] of [
    [{ FIELDKEY_CIPHER_TOKEN: '' }, /FIELDKEY_CIPHER_TOKEN/],
    [{ FIELDKEY_CIPHER_TOKEN: 'fk_wrong' }, /was refused/],
    [{ FIELDKEY_CIPHER_TOKEN: api.token }, /--namespace users/],
    [{ FIELDKEY_CIPHER_URL: 'http://cipher.invalid' }, /in the clear/],
  ])
    await expect(store.serve({ only: 'users', env: { ...userSide.env, ...env } })).rejects.toThrow(
      cause,
    );
});

test('a revocation reaches the user service within 5 seconds', async () => {
  const reader = server.as(await store.client('reader', 'users:read'));
  expect(outcome(await reader.get('/users'))).toBe('200');
  await store.json('client revoke reader');
  await eventually(
    async () => expect(outcome(await reader.get('/users'))).toBe('401 unauthenticated'),
    5000,
  );
});

test('while the cipher service is away, logins and masked reads work and reveals get 503', async () => {
  const user = await register();
  const reveal = () => admin.post(`${user.path}/reveal`, { reason: 'a test' });
  await cipher.kill();
  expect((await admin.get(user.path)).body.name).toBe('朱*');
  for (const answer of [
    await admin.get('/users'),
    await tryLogin('root'),
    await admin.get('/health/ready'),
  ])
    expect(outcome(answer)).toBe('200');
  expect(outcome(await reveal())).toBe('503 unavailable');
  const startedMeanwhile = await store.serve(userSide);
  await store.serve({ only: 'cipher', env: { FIELDKEY_PORT: new URL(cipher.url).port } });
  expect((await reveal()).body).toEqual(IDENTITY);
  expect(outcome(await startedMeanwhile.as(admin.token).get(user.path))).toBe('200');
});
