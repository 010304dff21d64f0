import { InProcessStore } from './in-process';
import { Store } from './store';

export const ARRANGEMENTS = globalThis.ARRANGEMENTS ?? ['one process', 'two services'];
export const PASSWORD = 'correct horse';
export const IDENTITY = { name: '朱晔', idcard: '300000000000001234' };

/** A running user service with an admin, beside its cipher side or apart from it. */
export async function startUserService(arrangement, { env, inProcess = true } = {}) {
  const store = await (inProcess ? InProcessStore : Store).create({ env });
  const token = await store.client('app');
  const isSplit = arrangement === 'two services';
  const cipher = await store.serve(isSplit ? { only: 'cipher' } : {});
  const userSide = isSplit ? { only: 'users', env: await store.userServiceEnv(cipher.url) } : {};
  const server = isSplit ? await store.serve(userSide) : cipher;
  const api = server.as(token);
  let registered = 0;

  const tryLogin = (username, password = PASSWORD) =>
    server.as().post('/auth/login', { username, password });

  async function login(username, password = PASSWORD) {
    const { accessToken } = await server.as().ok('POST', '/auth/login', { username, password });
    return server.as(accessToken);
  }

  async function register(fields) {
    const request = { username: `user${registered++}`, password: PASSWORD, ...IDENTITY, ...fields };
    const user = await api.ok('POST', '/users', request);
    const path = `/users/${user.id}`;
    return {
      ...user,
      path,
      login: () => login(user.username, request.password),
      reveal: (more) => api.post(`${path}/reveal`, { reason: 'a test', ...more }),
      row: async () =>
        (await store.sql('users', 'SELECT * FROM identities WHERE user_id = ?', [user.id]))[0],
    };
  }

  const command = (args, options) => store.json(args, { env: userSide.env, ...options });
  await command('admin create root --password-stdin', { input: `${PASSWORD}\n` });
  const admin = await login('root');
  return { store, cipher, server, userSide, api, admin, command, login, tryLogin, register };
}
