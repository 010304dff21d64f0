import fc from 'fast-check';
import { outcome } from '../../support/http';
import { InProcessStore } from '../../support/in-process';
import { times } from '../../support/resources';
import { TRAIL_TABLE } from '../../support/store';
import { base64, refusal, vaultCaller } from './vault-caller';

const MIB = 1024 * 1024;
const plaintext = base64('朱晔');

let store, server, api, vault;

beforeAll(async () => {
  ({ store, server, api } = await InProcessStore.running());
  vault = vaultCaller(server.url, api.token);
});

const cipherIdOf = (ciphertext) =>
  Buffer.from(ciphertext.slice('vault:v1:'.length), 'base64')
    .toString('hex', 5, 21)
    .replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');

test("an answer has Vault's envelope", async () => {
  const { headers, body } = await vault.write('encrypt/orders', { plaintext });
  expect(headers['content-type']).toBe('application/json');
  expect(body).toEqual({
    request_id: headers['x-request-id'],
    lease_id: '',
    renewable: false,
    lease_duration: 0,
    data: { ciphertext: expect.stringMatching(/^vault:v1:fkey01[\w+/]+=*$/), key_version: 1 },
    wrap_info: null,
    warnings: null,
    auth: null,
  });
});

test("any bytes come back, from a ciphertext 12 characters longer than Vault's", async () => {
  const bytes = fc.uint8Array({ maxLength: 60 }).map(base64);
  const property = fc.asyncProperty(bytes, bytes, bytes, async (value, context, associated) => {
    const binding = { context, associated_data: associated };
    const { ciphertext } = await vault.data('encrypt/any', { plaintext: value, ...binding });
    const nonceValueAndTag = 12 + Buffer.byteLength(value, 'base64') + 16;
    expect(ciphertext).toHaveLength('vault:v1:'.length + 4 * Math.ceil(nonceValueAndTag / 3) + 12);
    expect(await vault.data('decrypt/any', { ciphertext, ...binding })).toEqual({
      plaintext: value,
    });
  });
  await fc.assert(property, { seed: 17, numRuns: 25, examples: [['', '', '']] });
});

test('the largest value, name and associated data go both ways', async () => {
  const [name, value] = ['n'.repeat(120), 'x'.repeat(MIB)];
  const binding = { context: base64('c'.repeat(99)), associated_data: base64('a'.repeat(8192)) };
  expect(
    (await vault.read(name, await vault.encrypt(name, value, binding), binding)) === value,
  ).toBe(true);
  expect((await vault.data(`hmac/${name}`, { input: plaintext })).hmac).toMatch(/^vault:v1:/);
});

test('name, context and associated data are each bound, wherever they are split', async () => {
  const bindings = [
    ['ab', '', ''],
    ['AB', '', ''],
    ['a', 'b', ''],
    ['a', '', 'b'],
    ['a', 'bc', 'd'],
    ['a', 'b', 'cd'],
    ['a', '', 'Yg==:cd'],
    ['a', '', ':'],
    ['a', '', ''],
  ].map(([name, context, associated]) => [
    name,
    { context: base64(context), associated_data: base64(associated) },
  ]);
  for (const own of bindings) {
    const ciphertext = await vault.encrypt(own[0], 'x', own[1]);
    const reads = bindings.map(([name, binding]) => vault.read(name, ciphertext, binding));
    expect(await Promise.all(reads)).toEqual(
      bindings.map((other) => (other === own ? 'x' : '400 decryption_failed')),
    );
  }
});

test('each value has its own key, which the native routes open and shred by its id', async () => {
  const binding = { context: base64('c'), associated_data: base64('row 7') };
  const [first, second] = await Promise.all(times(2, () => vault.encrypt('own', 'x', binding)));
  const sealed = { cipherId: cipherIdOf(first), cipherText: first.slice(37) };
  expect((await api.decrypt(sealed, { aad: 'transit:own:Yw==:row 7' })).body).toEqual({
    data: 'x',
  });
  await api.ok('POST', '/shred', { cipherIds: [sealed.cipherId] });
  expect(await vault.read('own', first, binding)).toBe('400 key_destroyed');
  expect(await vault.read('own', second, binding)).toBe('x');
});

test('a shred by NAME/CONTEXT erases one person, rewrapped values and data keys too', async () => {
  const [ann, bob] = ['ann', 'bob'].map((person) => ({ context: base64(person) }));
  const old = await vault.encrypt('people', 'of ann', ann);
  const rewrapped = await vault.data('rewrap/people', { ciphertext: old, ...ann });
  expect(rewrapped).toEqual({ ciphertext: expect.any(String), key_version: 1 });
  expect(await vault.read('people', rewrapped.ciphertext, ann)).toBe('of ann');
  const dataKey = await vault.data('datakey/wrapped/people', ann);
  const [ofBob, ofNobody] = [
    await vault.encrypt('people', 'of bob', bob),
    await vault.encrypt('people', 'of nobody'),
  ];

  expect(await api.ok('POST', '/shred', { subject: 'people/YW5u' })).toEqual({ shredded: 3 });
  for (const ciphertext of [old, rewrapped.ciphertext, dataKey.ciphertext])
    expect(await vault.read('people', ciphertext, ann)).toBe('400 key_destroyed');
  expect(refusal(await vault.write('rewrap/people', { ciphertext: old, ...ann }))).toBe(
    '400 key_destroyed',
  );
  expect(await api.ok('POST', '/shred', { subject: 'people' })).toEqual({ shredded: 1 });
  expect(await vault.read('people', ofNobody)).toBe('400 key_destroyed');
  expect(await vault.read('people', ofBob, bob)).toBe('of bob');
});

test('every spelling of a context has the same subject', async () => {
  for (const context of ['YQ==', 'YR==', 'Y\r\nQ==\n'])
    await vault.encrypt('spelt', 'x', { context });
  expect(await api.ok('POST', '/shred', { subject: 'spelt/YQ==' })).toEqual({ shredded: 3 });
});

test('a rewrap that races a shred leaves no readable value', async () => {
  for (let round = 0; round < 20; round++) {
    const context = base64(`racer ${round}`);
    const ciphertext = await vault.encrypt('race', 'x', { context });
    const rewraps = times(4, () => vault.write('rewrap/race', { ciphertext, context }));
    await api.ok('POST', '/shred', { subject: `race/${context}` });
    for (const { body } of await Promise.all(rewraps))
      expect(await vault.read('race', body.data?.ciphertext ?? ciphertext, { context })).toBe(
        '400 key_destroyed',
      );
  }
});

test.each([
  [undefined, 32],
  [128, 16],
  ['512', 64],
])('a data key of %s bits has %i bytes, and decrypts', async (bits, bytes) => {
  const key = await vault.data('datakey/plaintext/files', { bits });
  expect(Buffer.byteLength(key.plaintext, 'base64')).toBe(bytes);
  expect(await vault.data('decrypt/files', { ciphertext: key.ciphertext })).toEqual({
    plaintext: key.plaintext,
  });
  expect(await vault.data('datakey/wrapped/files', { bits })).not.toHaveProperty('plaintext');
});

test('an HMAC is the blind index transit/NAME of the input in Base64', async () => {
  const input = base64([0xff, 0]);
  const { results } = await api.ok('POST', '/blind-index', { index: 'transit/a', values: [input] });
  const expected = { hmac: `vault:v1:${Buffer.from(results[0], 'hex').toString('base64')}` };
  expect(await vault.data('hmac/a', { input })).toEqual(expected);
  expect(await vault.data('hmac/a/sha2-256', { input })).toEqual(expected);
  expect(await vault.data('hmac/b', { input })).not.toEqual(expected);
});

describe('batches', () => {
  const mixed = [
    { plaintext, reference: 'a' },
    { plaintext: '!', reference: 'b' },
    7,
    { plaintext },
  ];
  const sealed = { ciphertext: expect.any(String), key_version: 1 };
  const error = expect.stringMatching(/^invalid_request: /);

  test('keep order and references, and a bad item gives 400 with the results', async () => {
    const { status, body } = await vault.write('encrypt/many', { batch_input: mixed });
    const results = body.data.batch_results;
    expect([status, ...results]).toEqual([
      400,
      { ...sealed, reference: 'a' },
      { error, reference: 'b' },
      { error, reference: '' },
      { ...sealed, reference: '' },
    ]);

    const items = [{ ciphertext: 'x' }, results[0], { ...results[3], context: 'YQ==' }];
    for (const [operation, good] of [
      ['decrypt', { plaintext }],
      ['rewrap', sealed],
    ]) {
      const answer = await vault.write(`${operation}/many`, { batch_input: items });
      expect([answer.status, ...answer.body.data.batch_results]).toEqual([
        400,
        { error, reference: '' },
        { ...good, reference: 'a' },
        { error: expect.stringMatching(/^decryption_failed: /), reference: '' },
      ]);
    }
  });

  test.each([
    [207, mixed, 207],
    ['200', mixed, 200],
    [207, [{ plaintext }], 200],
    [207, [{ plaintext: '!' }], 400],
    [204, mixed, 400],
    [99, mixed, 400],
    [600, mixed, 400],
  ])('partial_failure_response_code %j, case %#', async (code, items, expected) => {
    const body = { batch_input: items, partial_failure_response_code: code };
    const answer = await vault.write('encrypt/many', body);
    expect([answer.status, answer.body.data.batch_results.length]).toEqual([
      expected,
      items.length,
    ]);
  });

  test('a context beside the batch makes no value that a shred by it would miss', async () => {
    const item = { plaintext, ciphertext: await vault.encrypt('many', 'x') };
    const beside = (operation, more) =>
      vault.write(`${operation}/many`, { batch_input: [{ ...item, ...more }], context: 'YQ==' });
    const before = await store.count('keys', 'record_keys');
    for (const operation of ['encrypt', 'rewrap']) {
      const { status, body } = await beside(operation);
      expect([status, body.data.batch_results[0].error]).toEqual([
        400,
        expect.stringMatching(/context must be in each item/),
      ]);
    }
    expect(await store.count('keys', 'record_keys')).toBe(before);

    const { body } = await beside('encrypt', { context: 'Yg==' });
    expect(body.warnings).toContainEqual(expect.stringMatching(/^context was ignored/));
    const [{ ciphertext }] = body.data.batch_results;
    expect(await vault.read('many', ciphertext, { context: 'Yg==' })).toBe('朱晔');
    expect((await beside('decrypt')).status).toBe(200);
  });
});

describe('access', () => {
  const ROUTES = ['encrypt', 'decrypt', 'rewrap', 'hmac', 'datakey/plaintext', 'datakey/wrapped'];

  test.each([
    ['encrypt', ['encrypt', 'datakey/plaintext', 'datakey/wrapped']],
    ['decrypt', ['decrypt']],
    ['index', ['hmac']],
  ])('the scope %s opens %j', async (scope, expected) => {
    const token = await store.client(`only-${scope}`, scope, '--namespace app');
    const body = { plaintext, input: plaintext, ciphertext: await vault.encrypt('scoped', 'x') };
    for (const route of ROUTES) {
      const answer = await vaultCaller(server.url, token).write(`${route}/scoped`, body);
      if (expected.includes(route)) expect(answer.status).toBe(200);
      else expect([route, refusal(answer)]).toEqual([route, '403 forbidden']);
    }
  });

  test('another namespace reads nothing, and its rate limit holds', async () => {
    const token = await store.client('other', 'decrypt', '--rate-limit 1');
    const [other, ciphertext] = [vaultCaller(server.url, token), await vault.encrypt('ours', 'x')];
    const reads = await Promise.all(times(8, () => other.read('ours', ciphertext)));
    expect(new Set(reads)).toEqual(new Set(['400 key_not_found', '429 rate_limited']));
  });

  test('every value and every refusal is on record, once', async () => {
    const headers = { 'x-request-id': 'on-record' };
    const ciphertext = await vault.encrypt('trail', 'x');
    await vault.write('decrypt/trail', { ciphertext, context: 'YQ==' }, headers);
    await vault.write('decrypt/trail', { batch_input: [{ ciphertext }, {}] }, headers);
    await vault.write('rewrap/trail', { ciphertext }, headers);
    await vault.write('encrypt/trail', {}, headers);
    await vault.write('hmac/trail', { input: '' }, headers);
    const entries = (await api.audit())
      .filter(({ requestId }) => requestId === 'on-record')
      .map(({ operation, outcome, reason }) => [operation, outcome, reason ?? ''].join(' ').trim());
    expect(entries.sort()).toEqual([
      'blind-index ok',
      'decrypt decryption_failed',
      'decrypt invalid_request',
      'decrypt ok',
      'decrypt ok rewrap',
      'encrypt invalid_request',
      'encrypt ok',
    ]);
  });

  test('without the trail no plaintext leaves, and the service is not healthy', async () => {
    const ciphertext = await vault.encrypt('trail', 'x');
    const allow = await store.refuse('keys', 'INSERT', TRAIL_TABLE);
    const answers = [
      await vault.write('decrypt/trail', { ciphertext }),
      await vault.write('decrypt/trail', { batch_input: [{ ciphertext }] }),
      await vault.write('datakey/plaintext/trail'),
      await vault.call('GET', 'sys/health'),
    ];
    await allow();
    expect(answers.map(refusal)).toEqual(times(4, () => '503 unavailable'));
    expect(outcome(await api.get('/health/ready'))).toBe('200');
  });
});
