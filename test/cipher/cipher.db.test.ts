import fc from 'fast-check';
import { createDecipheriv, randomUUID } from 'node:crypto';
import { dataKey, gcm, openValue, stealRecordKey } from '../support/decryptor';
import { outcome } from '../support/http';
import { InProcessStore } from '../support/in-process';
import { eventually, sleep, times } from '../support/resources';
import { idBytes } from '../support/store';

let store, server, api, stranger;

beforeAll(async () => {
  ({ store, server, api } = await InProcessStore.running());
  stranger = server.as(await store.client('stranger'));
});

const rowOf = async ({ cipherId }) =>
  (await store.sql('keys', 'SELECT * FROM record_keys WHERE id = ?', [idBytes(cipherId)]))[0];

describe('encrypt and decrypt', () => {
  test.each(['朱晔', '', '\uFEFFstarts with a mark', 'nul\0inside', '𠮷田 👩‍👩‍👧', ' padded '])(
    '%j comes back as it was',
    async (data) => expect((await api.decrypt(await api.encrypt(data))).body).toEqual({ data }),
  );

  test('any bytes come back, and only with their AAD', () =>
    fc.assert(
      fc.asyncProperty(fc.uint8Array(), fc.string({ unit: 'binary' }), async (bytes, aad) => {
        const options = { encoding: 'base64', aad };
        const data = Buffer.from(bytes).toString('base64');
        const sealed = await api.encrypt(data, options);
        expect((await api.decrypt(sealed, options)).body).toEqual({ data });
        expect(outcome(await api.decrypt(sealed, { aad: `${aad} ` }))).toBe(
          '422 decryption_failed',
        );
      }),
      { seed: 7, numRuns: 40 },
    ));

  test('every value has a key and an IV of its own', async () => {
    const sealed = [await api.encrypt('same'), await api.encrypt('same')];
    const [a, b] = await Promise.all(sealed.map(({ cipherId }) => stealRecordKey(store, cipherId)));
    expect(a.secret).not.toEqual(b.secret);
    expect(a.iv).not.toEqual(b.iv);
  });

  test('an absent AAD and an empty one are the same', async () => {
    expect((await api.decrypt(await api.encrypt('x'), { aad: '' })).status).toBe(200);
    expect((await api.decrypt(await api.encrypt('x', { aad: '' }))).status).toBe(200);
  });

  test('a wrong AAD, a swapped id and an altered or cut ciphertext get one answer', async () => {
    const [sealed, other] = [await api.encrypt('value'), await api.encrypt('value')];
    const bytes = Buffer.from(sealed.cipherText, 'base64');
    const answers = await Promise.all(
      [
        { aad: 'other' },
        { cipherId: other.cipherId },
        {
          cipherText: Buffer.from(bytes)
            .fill(bytes[0] ^ 1, 0, 1)
            .toString('base64'),
        },
        { cipherText: bytes.subarray(0, 9).toString('base64') },
        { cipherText: '' },
      ].map((change) => api.decrypt(sealed, change)),
    );
    expect(new Set(answers.map(outcome))).toEqual(new Set(['422 decryption_failed']));
    expect(new Set(answers.map(({ body }) => body.detail)).size).toBe(1);
  });

  test('binary data asked for as text is an error that says so', async () => {
    const { body } = await api.decrypt(await api.encrypt('/w==', { encoding: 'base64' }));
    expect(body).toMatchObject({ code: 'invalid_request', field: 'encoding' });
    expect(body.detail).toMatch(/base64.*binary/);
  });

  test("another namespace's key looks like one that never was", async () => {
    const sealed = await api.encrypt('mine');
    const unknown = await api.decrypt(sealed, { cipherId: randomUUID() });
    expect(outcome(unknown)).toBe('404 key_not_found');
    expect((await stranger.post('/shred', { cipherIds: [sealed.cipherId] })).body.shredded).toBe(0);
    expect((await stranger.decrypt(sealed)).body.detail).toBe(unknown.body.detail);
    await api.post('/shred', { cipherIds: [sealed.cipherId] });
    expect(outcome(await stranger.decrypt(sealed))).toBe('404 key_not_found');
  });

  test('the key database holds no value, AAD, subject or token', async () => {
    await api.encrypt('MARKED-value', { aad: 'MARKED-aad', subject: 'MARKED-subject' });
    const dump = await store.dump('keys');
    expect(dump).toContain('stranger');
    expect(dump).not.toContain('MARKED');
    expect(dump).not.toContain(api.token);
  });
});

test('a thief with the key database and the root key still needs the AAD', async () => {
  const [value, aad] = ['300000000000001234', 'only the owner knows this'];
  const { cipherId, cipherText } = await api.encrypt(value, { aad });
  const stolen = await stealRecordKey(store, cipherId);
  const sealed = Buffer.from(cipherText, 'base64');
  const counter = Buffer.concat([stolen.iv, Buffer.of(0, 0, 0, 2)]);
  const ctr = (key) =>
    createDecipheriv('aes-256-ctr', key, counter).update(sealed.subarray(0, -16));

  for (const key of [stolen.secret, dataKey(stolen, '')]) {
    expect(() => gcm(key, stolen.iv, sealed, Buffer.alloc(0))).toThrow();
    expect(ctr(key).toString()).not.toBe(value);
  }
  // Both methods are sound: with the AAD they work.
  expect(openValue(stolen, cipherText, aad).toString()).toBe(value);
  expect(ctr(dataKey(stolen, aad)).toString()).toBe(value);
});

describe('batches', () => {
  test('keep their order, up to 1,000 items', async () => {
    const items = times(1000, (index) => ({ data: `value ${index}` }));
    expect(await api.decryptAll(await api.encryptAll(items))).toEqual(items);
  });

  test('may be empty', async () => {
    expect([await api.encryptAll([]), await api.decryptAll([])]).toEqual([[], []]);
  });

  test('encrypt all or nothing, and name the bad item', async () => {
    const before = await store.count('keys', 'record_keys');
    const items = [{ data: 'good' }, { data: '!', encoding: 'base64' }];
    const { body } = await api.post('/encrypt/batch', { items });
    expect(body).toMatchObject({ code: 'invalid_request', field: 'items[1].data' });
    expect(await store.count('keys', 'record_keys')).toBe(before);
  });

  test('decrypt each item on its own', async () => {
    const sealed = await api.encrypt('good');
    const changes = [{ aad: 'x' }, {}, { cipherId: 'nonsense' }, { cipherText: '!' }, {}];
    const results = await api.decryptAll(changes.map((change) => ({ ...sealed, ...change })));
    expect(results.map(({ data, error }) => data ?? error.code)).toEqual([
      'decryption_failed',
      'good',
      'key_not_found',
      'invalid_request',
      'good',
    ]);
  });

  test('concurrent requests share commits, and a bad one fails alone', async () => {
    const commits = async () =>
      Number(/fieldkey_commit_size_count (\d+)/.exec((await api.get('/metrics')).text)[1]);
    const sealed = await api.encryptAll(times(200, (index) => ({ data: `${index}` })));
    const before = await commits();
    const answers = await Promise.all(
      sealed.map((item, index) => api.decrypt(item, index % 2 ? { aad: 'wrong' } : {})),
    );
    expect(answers.map(({ body }) => body.data ?? body.code)).toEqual(
      times(200, (index) => (index % 2 ? 'decryption_failed' : `${index}`)),
    );
    expect((await commits()) - before).toBeLessThan(200);
  });
});

describe('shred', () => {
  test('by id leaves a tombstone, and is safe to repeat', async () => {
    const [gone, kept] = await api.encryptAll(times(2, () => ({ data: 'x', subject: 'ann' })));
    const request = { cipherIds: [gone.cipherId, gone.cipherId, randomUUID()] };
    expect((await api.post('/shred', request)).body).toEqual({ shredded: 1 });
    expect((await api.post('/shred', request)).body).toEqual({ shredded: 0 });
    expect(outcome(await api.decrypt(gone))).toBe('410 key_destroyed');
    expect(outcome(await api.decrypt(kept))).toBe('200');
    const columns = Object.entries(await rowOf(gone)).filter(([, value]) => value !== null);
    expect(columns.map(([name]) => name)).toEqual(['id', 'namespace', 'destroyed_at']);
  });

  test('by subject takes all of that subject in that namespace, and no more', async () => {
    const items = times(600, () => ({ data: 'x', subject: 'bob' }));
    const doomed = [...(await api.encryptAll(items)), ...(await api.encryptAll(items))];
    const similar = await api.encryptAll(
      ['Bob', 'bob '].map((subject) => ({ data: 'x', subject })),
    );
    const elsewhere = await stranger.encrypt('x', { subject: 'bob' });
    expect((await api.post('/shred', { subject: 'bob' })).body).toEqual({ shredded: 1200 });
    expect(outcome(await api.decrypt(doomed.at(-1)))).toBe('410 key_destroyed');
    expect(await api.decryptAll(similar)).toEqual([{ data: 'x' }, { data: 'x' }]);
    expect(outcome(await stranger.decrypt(elsewhere))).toBe('200');
  });

  test('holds on another instance as soon as it is acknowledged', async () => {
    const second = await store.serve();
    const sealed = await api.encrypt('x');
    expect(outcome(await second.as(api.token).decrypt(sealed))).toBe('200');
    await api.post('/shred', { cipherIds: [sealed.cipherId] });
    expect(outcome(await second.as(api.token).decrypt(sealed))).toBe('410 key_destroyed');
    await second.stop();
  });

  test.each([{}, { subject: '' }, { subject: 'a', cipherIds: [] }, { cipherIds: [null] }])(
    'refuses %j',
    async (body) => expect(outcome(await api.post('/shred', body))).toBe('400 invalid_request'),
  );
});

test('an expired key is refused before the sweep reaches it, and then destroyed', async () => {
  const allowSweep = await store.refuse('keys', 'UPDATE', 'record_keys');
  const [brief, lasting] = await api.encryptAll(
    [1, 3600].map((ttlSeconds) => ({ data: 'x', ttlSeconds })),
  );
  await sleep(1010);
  await eventually(async () => expect(outcome(await api.decrypt(brief))).toBe('410 key_destroyed'));
  expect((await rowOf(brief)).wrapped_key).not.toBeNull();
  await allowSweep();
  await eventually(async () => expect((await rowOf(brief)).wrapped_key).toBeNull());
  expect(outcome(await api.decrypt(lasting))).toBe('200');
  expect(await api.audit({ cipherId: brief.cipherId, operation: 'expire' })).toHaveLength(1);
});

test('a blind index is stable, and distinct per value, index and namespace', async () => {
  const hash = async (client, index, values) =>
    (await client.ok('POST', '/blind-index', { index, values })).results;
  const [first, again, other] = await hash(api, 'ab', ['c', 'c', 'C']);
  expect(again).toBe(first);
  const distinct = [
    first,
    other,
    ...(await hash(api, 'a', ['bc', 'c'])),
    ...(await hash(stranger, 'ab', ['c'])),
  ];
  expect(new Set(distinct).size).toBe(5);
});
