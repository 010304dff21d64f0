import fc from 'fast-check';
import { outcome } from '../../support/http';
import { eventually, times } from '../../support/resources';
import { Store } from '../../support/store';
import { base64, refusal, vaultCaller } from './vault-caller';

const MIB = 1024 * 1024;
const plaintext = base64('x');

let server, api, vault;

beforeAll(async () => {
  ({ server, api } = await Store.running());
  vault = vaultCaller(server.url, api.token);
});

test.each([
  ['PUT', {}],
  ['PUT', { 'x-vault-wrap-ttl': '0' }],
  ['POST', { 'content-type': 'application/json' }],
  ['POST', { 'content-type': 'text/plain; charset=ISO-8859-1' }],
  ['POST', { 'content-type': 'application/x-www-form-urlencoded' }],
  ['PUT', { 'content-type': 'nonsense', 'transfer-encoding': 'chunked' }],
])('%s with %j is read as JSON', async (method, headers) => {
  const { body } = await vault.call(method, 'transit/encrypt/a', { plaintext }, headers);
  expect(await vault.read('a', body.data.ciphertext)).toBe('x');
});

test.each([
  { context: null, associated_data: null, nonce: null, key_version: null, batch_input: null },
  { context: '', associated_data: '', type: '', convergent_encryption: '' },
  { key_version: '1', convergent_encryption: 'false', type: 'aes256-gcm96' },
  { key_version: 0, convergent_encryption: false, name: 'a' },
])('%j changes nothing', async (fields) => {
  const { body } = await vault.write('encrypt/a', { plaintext, ...fields });
  expect([body.warnings, await vault.read('a', body.data.ciphertext)]).toEqual([null, 'x']);
});

test('an unknown field only warns, in an item too', async () => {
  const { status, body } = await vault.write('encrypt/a', {
    name: 'b',
    colour: 1,
    batch_input: times(2, () => ({ plaintext, associatedData: 'YQ==' })),
  });
  expect([status, ...body.warnings]).toEqual([
    200,
    'name was ignored for the one in the path',
    'Endpoint ignored these unrecognized parameters: [colour]',
    'Endpoint ignored these unrecognized parameters: [associatedData]',
  ]);
});

test('the token may be a Bearer, and a bad one is 403', async () => {
  const [anonymous, bearer] = [vaultCaller(server.url), { authorization: `Bearer ${api.token}` }];
  expect((await anonymous.write('encrypt/a', { plaintext }, bearer)).status).toBe(200);
  for (const token of [undefined, 'hvs.wrong', 'fk_wrong', 'two words'])
    for (const path of ['auth/token/lookup-self', 'transit/keys/a']) {
      const answer = await vaultCaller(server.url, token).call('GET', path);
      expect([refusal(answer), answer.body.errors[0]]).toEqual([
        '403 unauthenticated',
        'permission denied',
      ]);
    }
});

test('no leniency reaches the native routes', async () => {
  const answers = [
    await server.as().post('/encrypt', { data: 'x' }, { 'x-vault-token': api.token }),
    await api.put('/encrypt', { data: 'x' }),
    await api.post('/encrypt?/v1/', { data: 'x' }, { 'content-type': 'text/plain' }),
    await api.post('/encrypt', { data: 'x', aad: null }),
    await api.post('/encrypt', { data: 'x', colour: 1 }),
    await api.post('/encrypt', { data: 'eA==\n', encoding: 'base64' }),
  ];
  expect(answers.map(outcome)).toEqual([
    '401 unauthenticated',
    '404 not_found',
    '415 unsupported_media_type',
    ...times(3, () => '400 invalid_request'),
  ]);
});

test('clients find what they ask for at their start', async () => {
  const anonymous = vaultCaller(server.url);
  expect((await anonymous.call('HEAD', 'sys/health')).status).toBe(200);
  expect((await anonymous.call('GET', 'sys/health?standbyok=true')).body).toMatchObject({
    initialized: true,
    sealed: false,
  });
  const self = await vault.call('GET', 'auth/token/lookup-self');
  expect(self.body.data).toMatchObject({ display_name: 'app', renewable: false, ttl: 0 });
  for (const method of ['POST', 'PUT'])
    expect((await vault.call(method, 'auth/token/lookup-self')).body.data).toEqual(self.body.data);
  expect(self.body.data.id).toBe(api.token);
  expect((await anonymous.call('GET', 'sys/seal-status')).body.sealed).toBe(false);
  for (const method of ['GET', 'POST', 'PUT'])
    expect((await vault.call(method, 'transit/keys/new')).body).toMatchObject({
      data: { name: 'new', type: 'aes256-gcm96', latest_version: 1, supports_encryption: true },
      warnings: null,
    });
  const { warnings } = (await vault.write('keys/new', { derived: true, exportable: true })).body;
  expect(warnings).toEqual([
    expect.stringMatching(/^derived has no effect.*never required/),
    expect.stringMatching(/^exportable has no effect/),
  ]);
});

test.each([
  ['encrypt/a', {}, 400, /plaintext is missing/],
  ['encrypt/a', { plaintext: null }, 400, /plaintext is missing/],
  ['encrypt/a', { plaintext: 1234 }, 400, /plaintext must be a string/],
  ['encrypt/a', { plaintext: 'aG$VsbG8=' }, 400, /plaintext must be standard Base64/],
  ['encrypt/a', { plaintext: 'aGVsbG8=junk' }, 400, /plaintext must be standard Base64/],
  ['encrypt/a', { plaintext, context: 'YQ' }, 400, /context must be standard Base64/],
  ['encrypt/a', { plaintext, convergent_encryption: true }, 400, /convergent.*hmac/],
  ['encrypt/a', { plaintext, convergent_encryption: 'true' }, 400, /convergent/],
  ['keys/a', { derived: true, convergent_encryption: 1 }, 400, /convergent/],
  ['keys/a', { type: 'ed25519' }, 400, /type must be aes256-gcm96/],
  ['encrypt/a', { plaintext, key_version: 2 }, 400, /key_version must be 1/],
  ['encrypt/a', { plaintext, key_version: 'one' }, 400, /key_version must be a whole number/],
  ['encrypt/a%2FYQ==', { plaintext }, 400, /name must have/],
  [`encrypt/${'n'.repeat(121)}`, { plaintext }, 400, /name must have/],
  ['encrypt/%zz', { plaintext }, 400, /malformed/],
  ['encrypt/a', '{"plaintext":', 400, /not valid JSON/],
  ['encrypt/a', [], 400, /must be a JSON object/],
  ['encrypt/a', { batch_input: [] }, 400, /at least one item/],
  [
    'encrypt/a',
    { batch_input: [{ plaintext }, { plaintext, context: 'YQ==' }] },
    400,
    /every item/,
  ],
  ['encrypt/a', { batch_input: times(1001, () => ({ plaintext })) }, 413, /1000 items/],
  ['encrypt/a', { plaintext: base64('x'.repeat(MIB + 1)) }, 413, /plaintext may hold/],
  ['encrypt/a', { plaintext, associated_data: base64('x'.repeat(8193)) }, 413, /associated_data/],
  ['encrypt/a', { plaintext, context: base64('x'.repeat(190)) }, 413, /context is too long/],
  ['decrypt/a', { ciphertext: 'eA==' }, 400, /prefix/],
  ['decrypt/a', { ciphertext: 'vault:v1:fkey01A' }, 400, /cut short/],
  ['decrypt/a', { ciphertext: 'vault:v1:fkey01AA' }, 400, /too short/],
  ['decrypt/a', { ciphertext: `vault:v3:${'A'.repeat(40)}` }, 400, /import transit-key/],
  ['hmac/a', { input: plaintext, algorithm: 'sha2-512' }, 400, /algorithm must be sha2-256/],
  ['hmac/a/sha1', { input: plaintext }, 400, /algorithm must be sha2-256/],
  ['datakey/plaintext/a', { bits: 100 }, 400, /bits must be one of/],
  ['datakey/other/a', {}, 400, /datakey\/wrapped/],
])('%s refuses case %#', async (path, body, status, message) => {
  const answer = await vault.write(path, body);
  expect(refusal(answer)).toMatch(new RegExp(`^${status} `));
  expect(answer.body.errors[0]).toMatch(message);
});

test('a caller that wants its answer wrapped gets no bare one', async () => {
  const answer = await vault.write('datakey/plaintext/a', {}, { 'x-vault-wrap-ttl': '60s' });
  expect(refusal(answer)).toBe('400 invalid_request');
});

test.each([
  ['POST', 'transit/keys/a/rotate', 404, /fieldkey keys rotate/],
  ['DELETE', 'transit/keys/a', 400, /Nothing was deleted.*\/shred/],
  ['POST', 'transit/keys/a/config', 404, /no settings/],
  ['GET', 'transit/keys?list=true', 404, /not stored/],
  ['LIST', 'transit/keys', 404, /not stored/],
  ['GET', 'transit/export/encryption-key/a', 404, /fieldkey backup/],
  ['PUT', 'transit/verify/a', 404, /hmac/],
  ['GET', 'transit/encrypt/a', 404, /POST or PUT/],
  ['POST', 'auth/approle/login', 404, /fieldkey client create/],
  ['GET', 'sys/mounts', 404, /sys\/health/],
  ['PUT', 'other-mount/encrypt/a', 404, /\/v1\/transit/],
])('%s %s says what to use instead', async (method, path, status, advice) => {
  const answer = await vault.call(method, path);
  expect(refusal(answer)).toMatch(new RegExp(`^${status} `));
  expect(answer.body.errors[0]).toMatch(advice);
});

test('no JSON in any field causes a 500', async () => {
  const valid = {
    plaintext,
    input: plaintext,
    hmac: 'vault:v1:',
    ciphertext: await vault.encrypt('a', 'x'),
  };
  const route = fc.constantFrom(
    'encrypt',
    'decrypt',
    'rewrap',
    'hmac',
    'verify',
    'datakey/wrapped',
    'keys',
  );
  const field = fc.constantFrom(
    ...Object.keys(valid),
    ...'context associated_data key_version type bits algorithm reference exportable'.split(' '),
    ...'batch_input partial_failure_response_code convergent_encryption'.split(' '),
  );
  const value = fc.oneof(fc.jsonValue({ maxDepth: 2 }), fc.base64String(), fc.nat(499));
  const property = fc.asyncProperty(route, field, value, fc.boolean(), async (...choice) => {
    const item = { ...valid, [choice[1]]: choice[2] };
    const answer = await vault.write(`${choice[0]}/a`, choice[3] ? { batch_input: [item] } : item);
    expect(answer.status).toBeLessThan(500);
  });
  await fc.assert(property, { seed: 17, numRuns: 300 });
});

test('no secret reaches a log, a metric, a warning or an error', async () => {
  const secret = 'MARKED5ecret';
  const fields = { plaintext: secret, context: secret, associated_data: secret, [secret]: 1 };
  const answers = [
    await vault.write(`encrypt/${secret}`, fields),
    await vault.write(`encrypt/${secret}`, { ...fields, type: secret }),
    await vault.write(`decrypt/${secret}`, { ...fields, ciphertext: secret }),
    await vaultCaller(server.url, secret).write('encrypt/a', fields),
    await vault.write(`${secret}/${secret}`, fields),
  ];
  const requestId = answers.at(-1).headers['x-request-id'];
  await eventually(() =>
    expect(server.logs()).toContainEqual(expect.objectContaining({ requestId, status: 404 })),
  );
  const output = [
    server.stdout,
    ...[...answers, await api.get('/metrics')].map(({ text }) => text),
  ];
  expect(output.join()).not.toContain(secret);
  expect(output.join()).not.toContain(api.token);
});
