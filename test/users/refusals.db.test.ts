import { outcome } from '../support/http';
import { PASSWORD, startUserService } from '../support/user-service';

let service;

beforeAll(async () => {
  const env = { FIELDKEY_IDCARD_RULES: 'cn', FIELDKEY_ADMIN_READS_PER_HOUR: '2' };
  service = await startUserService('one process', { env });
});

const IDCARD = '11010519491231002X';
const register = () => service.register({ idcard: IDCARD });

test("the password that an admin set is refused as the user's own, in any Unicode form", async () => {
  const user = await register();
  const given = 'café au lait';
  await service.admin.ok('PUT', `${user.path}/password`, { newPassword: given });
  const own = await service.login(user.username, given);
  const change = (newPassword) =>
    own.put('/users/me/password', { currentPassword: given, newPassword });
  for (const form of ['NFC', 'NFD'])
    expect((await change(given.normalize(form))).body).toMatchObject({
      status: 400,
      field: 'newPassword',
    });
  expect(await service.store.count('users', 'password_resets')).toBe(1);
  expect(outcome(await change(PASSWORD))).toBe('204');
});

test('a malformed number names its fault, and costs no read', async () => {
  const lookup = (idcard) => service.admin.post('/users/lookup', { idcard });
  expect((await lookup('110105194912310021')).body.detail).toMatch(/wrong check digit$/);
  for (const damaged of ['110105194912310000', '1.10105E+17'])
    expect((await lookup(damaged)).body.detail).toMatch(/Excel/);
  expect(outcome(await lookup(IDCARD))).toBe('200');
});

test('the last admin is not erased, not even by two requests at once', async () => {
  const { admin, api, store } = service;
  let { userId: last } = await admin.ok('GET', '/auth/session');
  expect(outcome(await admin.delete('/users/me'))).toBe('409 conflict');
  expect(outcome(await admin.get('/users/me'))).toBe('200');
  for (let round = 0; round < 5; round++) {
    const { id } = await register();
    await store.sql('users', "UPDATE accounts SET role = 'admin' WHERE id = ?", [id]);
    const answers = await Promise.all([last, id].map((each) => api.delete(`/users/${each}`)));
    expect(answers.map(outcome).sort()).toEqual(['204', '409 conflict']);
    if (answers[0].status === 204) last = id;
    expect(await store.count('users', "accounts WHERE role = 'admin'")).toBe(1);
  }
});

test('a 503 says so if the user is removed already', async () => {
  const user = await register();
  const eraseWhileRefusing = async (...step) => {
    const allow = await service.store.refuse(...step);
    const { body } = await service.api.delete(user.path).finally(allow);
    expect(body.status).toBe(503);
    return body.detail;
  };
  expect(await eraseWhileRefusing('users', 'DELETE', 'accounts')).not.toMatch(/removed/);
  expect(await eraseWhileRefusing('keys', 'UPDATE', 'record_keys')).toMatch(/^The user is removed/);
});
