import { outcome } from '../support/http';
import { InProcessStore } from '../support/in-process';
import { Mariadb } from '../support/mariadb';
import { CIPHER_SCOPES } from '../support/store';

test('a store moves from MariaDB to PostgreSQL and back, with its sealed values and holds', async () => {
  const { port } = await Mariadb.create();
  let store = await InProcessStore.create({ dialect: 'mysql', port });
  const token = await store.client('app', `${CIPHER_SCOPES},hold`);
  const limited = await store.client('mailer', 'decrypt', '--namespace app --categories contact');
  let server = await store.serve();
  const single = await server.as(token).encrypt('朱晔');
  const items = ['contact', 'health'].map((category) => ({ data: 'x', subject: 'ann', category }));
  const { results: sealed } = await server.as(token).ok('POST', '/seal', { items });
  await server.as(token).ok('POST', '/holds', { subject: 'ann', reason: '𠮷田 \\' });
  const holds = await server.as(token).ok('POST', '/holds/search', {});

  for (const options of [{ dialect: 'postgres' }, { dialect: 'mysql', port }]) {
    await server.stop();
    const env = { FIELDKEY_ROOT_KEY: store.env.FIELDKEY_ROOT_KEY };
    const target = await InProcessStore.create({ ...options, env });
    await store.json(
      `store copy --keys-to ${target.url('keys')} --users-to ${target.url('users')}`,
    );
    server = await (store = target).serve();
    const api = server.as(token);
    expect((await api.decrypt(single)).body).toEqual({ data: '朱晔' });
    expect((await server.as(limited).ok('POST', '/open', { items: sealed })).results).toMatchObject(
      [{ data: 'x' }, { error: { code: 'forbidden' } }],
    );
    expect(await api.ok('POST', '/holds/search', {})).toEqual(holds);
    expect(outcome(await api.post('/shred', { subject: 'ann' }))).toBe('409 subject_held');
    expect(await store.json('audit verify')).toMatchObject({ ok: true });
  }
});
