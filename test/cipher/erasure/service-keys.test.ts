import { outcome } from '../../support/http';
import { InProcessStore } from '../../support/in-process';
import { CIPHER_SCOPES } from '../../support/store';
import { IDENTITY, PASSWORD } from '../../support/user-service';

test("a token of the namespace users shreds its own values, but not the user service's keys", async () => {
  const { store, server, api } = await InProcessStore.running();
  const login = { username: 'ann', password: PASSWORD };
  await api.ok('POST', '/users', { ...login, ...IDENTITY });
  const { accessToken } = await server.as().ok('POST', '/auth/login', login);
  const insider = server.as(await store.client('insider', CIPHER_SCOPES, '--namespace users'));
  const own = await insider.encrypt('x');

  const secrets = await store.sql('users', 'SELECT cipher_id FROM service_secrets');
  expect(secrets).toHaveLength(2);
  for (const { cipher_id: id } of secrets)
    for (const reason of [undefined, 'replaced by a newer value']) {
      const answer = await insider.post('/shred', {
        cipherIds: [own.cipherId, id.toUpperCase()],
        reason,
      });
      expect([outcome(answer), answer.body.field]).toEqual(['403 forbidden', 'cipherIds[1]']);
    }
  expect(await insider.ok('POST', '/shred', { cipherIds: [own.cipherId] })).toEqual({
    shredded: 1,
  });
  await server.stop();
  expect(outcome(await (await store.serve()).as(accessToken).get('/users/me'))).toBe('200');
});
