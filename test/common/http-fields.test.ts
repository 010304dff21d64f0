import { outcome } from '../support/http';
import { InProcessStore } from '../support/in-process';

let api;

beforeAll(async () => ({ api } = await InProcessStore.running()));

const asBase64 = (bytes) => ({ aad: Buffer.from(bytes).toString('base64'), aadEncoding: 'base64' });

describe('aadEncoding', () => {
  test('binds bytes that are not text', async () => {
    const sealed = await api.encrypt('x', asBase64([0xff, 0xfe]));
    expect((await api.decrypt(sealed, asBase64([0xff, 0xfe]))).body).toEqual({ data: 'x' });
    for (const other of [asBase64([0xfe, 0xff]), { aad: '//4=' }, { aad: '\uFFFD\uFFFD' }, {}])
      expect(outcome(await api.decrypt(sealed, other))).toBe('422 decryption_failed');
  });

  test('is only a spelling: text opens by its UTF-8', async () => {
    const sealed = await api.encrypt('x', { aad: '朱', aadEncoding: 'utf8' });
    expect((await api.decrypt(sealed, asBase64('朱'))).body).toEqual({ data: 'x' });
  });

  test('has its limit counted in decoded bytes', async () => {
    const largest = asBase64(Buffer.alloc(8192, 0xff));
    expect(outcome(await api.decrypt(await api.encrypt('x', largest), largest))).toBe('200');
    const answer = await api.post('/encrypt', { data: 'x', ...asBase64(Buffer.alloc(8193)) });
    expect([outcome(answer), answer.body.field]).toEqual(['413 too_large', 'aad']);
  });

  test('refuses bad Base64, and in a decrypt batch for that item alone', async () => {
    const bad = { aad: 'aG$VsbG8=', aadEncoding: 'base64' };
    const single = await api.post('/encrypt', { data: 'x', ...bad });
    const batch = await api.post('/encrypt/batch', {
      items: [{ data: 'x' }, { data: 'x', ...bad }],
    });
    expect([single.body.field, batch.body.field]).toEqual(['aad', 'items[1].aad']);
    const sealed = await api.encrypt('x');
    expect(await api.decryptAll([{ ...sealed, ...bad }, sealed])).toMatchObject([
      { error: { code: 'invalid_request' } },
      { data: 'x' },
    ]);
  });
});

describe('a field that a serializer filled in', () => {
  test.each([
    ['/encrypt', { data: 'x', aad: null }, 'aad'],
    ['/encrypt', { data: 'x', subject: null }, 'subject'],
    ['/encrypt', { data: 'x', subject: '' }, 'subject'],
    ['/encrypt', { data: 'x', encoding: '' }, 'encoding'],
    ['/encrypt', { data: 'x', ttlSeconds: 0 }, 'ttlSeconds'],
    ['/encrypt/batch', { items: [{ data: 'x', ttlSeconds: null }] }, 'items[0].ttlSeconds'],
    ['/shred', { subject: 'a', cipherIds: null }, 'cipherIds'],
  ])('%s %j is refused, with the cure', async (path, request, field) => {
    const { body } = await api.post(path, request);
    expect(body).toMatchObject({ code: 'invalid_request', field });
    expect(body.detail).toMatch(/leave the field out.*Jackson.*Python.*Go/);
  });

  test.each([{ data: null }, { data: 'x', aad: 7 }])('%j is not told so', async (request) => {
    expect((await api.post('/encrypt', request)).body.detail).toMatch(/must be a string$/);
  });
});
