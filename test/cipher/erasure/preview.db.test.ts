import { randomUUID } from 'node:crypto';
import { outcome } from '../../support/http';
import { InProcessStore } from '../../support/in-process';
import { times } from '../../support/resources';

let store, server, api, stranger;

beforeAll(async () => {
  ({ store, server, api } = await InProcessStore.running());
  stranger = server.as(await store.client('stranger', 'encrypt'));
});

describe('POST /subjects/keys', () => {
  test('pages through the live keys of one subject in one namespace, on record', async () => {
    const [gone, ...live] = await api.encryptAll(
      times(6, (at) => ({ data: 'x', subject: 'ann', ...(at === 5 && { ttlSeconds: 3600 }) })),
    );
    await stranger.encrypt('x', { subject: 'ann' });
    await api.ok('POST', '/shred', { cipherIds: [gone.cipherId] });
    const page = (cursor?) =>
      api.ok('POST', '/subjects/keys', { subject: 'ann', limit: 3, cursor });
    const first = await page();
    const second = await page(first.nextCursor);
    expect([...first.items, ...second.items]).toEqual(
      live.map(({ cipherId }, at) => ({
        cipherId,
        expiresAt: at === 4 ? expect.stringMatching(/^20.*Z$/) : null,
      })),
    );
    expect(second.nextCursor).toBeNull();
    expect(await api.audit({ subject: 'ann', operation: 'subject.keys' })).toHaveLength(2);
  });

  test('needs the scope shred or audit', async () => {
    const callers = [stranger];
    for (const scope of ['shred', 'audit'])
      callers.push(server.as(await store.client(scope, scope)));
    const answers = await Promise.all(
      callers.map((one) => one.post('/subjects/keys', { subject: 'a' })),
    );
    expect(answers.map(outcome)).toEqual(['403 forbidden', '200', '200']);
  });

  test.each([{}, { subject: ' ' }, { subject: 'a', cursor: 'x' }, { subject: 'a', limit: 0 }])(
    'refuses %j',
    async (body) =>
      expect(outcome(await api.post('/subjects/keys', body))).toBe('400 invalid_request'),
  );
});

describe('a strict shred', () => {
  test('names a padded, cut, unknown or foreign id, and destroys nothing', async () => {
    const sealed = await api.encrypt('x');
    const { cipherId } = sealed;
    const foreign = (await stranger.encrypt('x')).cipherId;
    for (const bad of [` ${cipherId}`, cipherId.slice(0, -1), randomUUID(), foreign, 7]) {
      const answer = await api.post('/shred', { cipherIds: [cipherId, bad], strict: true });
      expect([outcome(answer), answer.body.field]).toEqual(['404 key_not_found', 'cipherIds[1]']);
    }
    expect(outcome(await api.decrypt(sealed))).toBe('200');
    for (const shredded of [1, 0])
      expect(await api.ok('POST', '/shred', { cipherIds: [cipherId], strict: true })).toEqual({
        shredded,
      });
  });

  test('names a subject without keys', async () => {
    await api.encrypt('x', { subject: 'bob' });
    const shred = (subject, strict = true) => api.post('/shred', { subject, strict });
    expect((await shred('Bob')).body).toMatchObject({ code: 'key_not_found', field: 'subject' });
    expect(outcome(await shred('Bob', false))).toBe('200');
    expect(outcome(await shred('bob', 'yes'))).toBe('400 invalid_request');
    expect((await shred('bob')).body).toEqual({ shredded: 1 });
  });
});
