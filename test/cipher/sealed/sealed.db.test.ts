import { keyIdOf, openUnder, parseSealed, sealUnder } from '../../../src/sdk/client/sealed-value';
import { formatCipherId } from '../../../src/crypto/cipher-id';
import { outcome } from '../../support/http';
import { InProcessStore } from '../../support/in-process';
import { eventually, times } from '../../support/resources';
import { ALL_SCOPES, idBytes } from '../../support/store';

const SCOPES = `${ALL_SCOPES},lease`;
let store, server, api;

const callerOf = async (name, flags = '', scopes = SCOPES) =>
  server.as(await store.client(name, scopes, flags));
const seal = async (items, as = api) =>
  (await as.ok('POST', '/seal', { items })).results.map(({ sealed }) => sealed);
const open = async (values, as = api) => {
  const items = values.map((value) => (typeof value === 'string' ? { sealed: value } : value));
  const { results } = await as.ok('POST', '/open', { items });
  return results.map(({ data, error }) => data ?? error.code);
};
const keyOf = (sealed) => formatCipherId(keyIdOf(parseSealed(sealed)));
const ofCategories = (subject, ...categories) =>
  seal(categories.map((category) => ({ data: category, subject, category })));

beforeAll(async () => {
  store = await InProcessStore.create();
  const token = await store.client('app', SCOPES);
  server = await store.serve();
  api = server.as(token);
});

test('a value opens with its own AAD only, in its own namespace only', async () => {
  const [text, empty, binary] = await seal([
    { data: '\ufeff朱晔', subject: 'ann', aad: 'name' },
    { data: '', subject: 'ann' },
    { data: '/wA=', encoding: 'base64', subject: 'ann', aad: '/g==', aadEncoding: 'base64' },
  ]);
  const binaryAad = { aad: '/g==', aadEncoding: 'base64' };
  expect(
    await open([
      { sealed: text, aad: 'name' },
      empty,
      { sealed: binary, encoding: 'base64', ...binaryAad },
      { sealed: binary, ...binaryAad },
      { sealed: text, aad: 'other' },
      text,
      `${empty}=`,
      empty.slice(0, -4),
      '',
    ]),
  ).toEqual([
    '\ufeff朱晔',
    '',
    '/wA=',
    'invalid_request',
    'decryption_failed',
    'decryption_failed',
    ...times(3, () => 'invalid_request'),
  ]);
  expect(await open([empty], await callerOf('stranger'))).toEqual(['key_not_found']);
  expect([await seal([]), await open([])]).toEqual([[], []]);
});

test('a subject has one key for each category, also when first uses come together', async () => {
  const first = await Promise.all(times(20, () => seal([{ data: 'x', subject: 'crowd' }])));
  const [named, health] = await ofCategories('crowd', 'default', 'health');
  expect(new Set([...first.flat(), named].map(keyOf)).size).toBe(1);
  expect(keyOf(health)).not.toBe(keyOf(named));

  const second = await store.serve();
  const [again] = await seal([{ data: 'x', subject: 'crowd' }], second.as(api.token));
  expect(keyOf(again)).toBe(keyOf(named));
  await second.stop();
});

test('a bad item seals nothing, and no value leaves unrecorded', async () => {
  const [kept] = await seal([{ data: 'x', subject: 'recorded' }]);
  const keys = await store.count('keys', 'record_keys');
  for (const [bad, field] of [
    [{ data: 'x' }, 'subject'],
    [{ data: 'x', subject: ' ' }, 'subject'],
    [{ data: 'x', subject: 's', category: 'a b' }, 'category'],
    [{ data: '$', subject: 's', encoding: 'base64' }, 'data'],
    [{ data: 'x', subject: 's', ttlSeconds: 5 }, 'ttlSeconds'],
  ]) {
    const { body } = await api.post('/seal', { items: [{ data: 'x', subject: 'new' }, bad] });
    expect(body).toMatchObject({ code: 'invalid_request', field: `items[1].${field}` });
  }
  const allow = await store.refuse('keys', 'INSERT', 'audit_blocks');
  const answers = [
    await api.post('/seal', { items: [{ data: 'x', subject: 'new' }] }),
    await api.post('/open', { items: [{ sealed: kept }] }),
    await api.post('/leases', { items: [{ subject: 'recorded' }] }),
  ];
  await allow();
  expect(answers.map(outcome)).toEqual(times(3, () => '503 unavailable'));
  expect(await store.count('keys', 'record_keys')).toBe(keys);
  expect(await open(await seal([{ data: 'x', subject: 'new' }]))).toEqual(['x']);
});

test('a shred takes one category, or all with the keys of single values', async () => {
  const values = await ofCategories('bob', 'contact', 'health');
  const [other] = await ofCategories('cat', 'health');
  const single = await api.encrypt('x', { subject: 'bob' });
  const shred = (body) => api.ok('POST', '/shred', body);
  expect(await shred({ subject: 'bob', category: 'health' })).toEqual({ shredded: 1 });
  expect(await open([...values, other])).toEqual(['contact', 'key_destroyed', 'health']);
  expect(outcome(await api.decrypt(single))).toBe('200');

  const [later] = await ofCategories('bob', 'health');
  expect(await open([values[1], later])).toEqual(['key_destroyed', 'health']);
  expect(await shred({ subject: 'bob' })).toEqual({ shredded: 3 });
  expect(await open([values[0], later])).toEqual(['key_destroyed', 'key_destroyed']);
  expect(outcome(await api.post('/shred', { cipherIds: [single.cipherId], category: 'a' }))).toBe(
    '400 invalid_request',
  );
});

test('neither kind of key serves the routes of the other', async () => {
  const [sealed] = await ofCategories('dan', 'default');
  const single = await api.encrypt('x', { subject: 'dan' });
  expect(outcome(await api.decrypt({ ...single, cipherId: keyOf(sealed) }))).toBe(
    '404 key_not_found',
  );
  const { results } = await api.ok('POST', '/leases', { items: [{ keyId: single.cipherId }] });
  expect(results).toMatchObject([{ error: { code: 'key_not_found' } }]);
});

test('a leased key opens what the service sealed, and seals what it opens', async () => {
  const [sealed] = await ofCategories('eve', 'contact');
  const items = [
    { subject: 'eve', category: 'contact' },
    { keyId: keyOf(sealed) },
    { subject: 'new one' },
  ];
  const { seconds, results } = await api.ok('POST', '/leases', { items, actor: 'job' });
  expect([seconds, results[0]]).toEqual([0, results[1]]);
  const [known, , made] = results.map(({ keyId, key }) => ({
    id: idBytes(keyId),
    secret: Buffer.from(key, 'base64'),
  }));
  const none = Buffer.alloc(0);
  expect(String(openUnder(known.secret, parseSealed(sealed), none))).toBe('contact');
  expect(await open([sealUnder(made, Buffer.from('local'), none)])).toEqual(['local']);
  expect(await api.audit({ subject: 'new one', operation: 'lease' })).toMatchObject([
    { actor: 'job', cipherId: results[2].keyId, outcome: 'ok' },
  ]);

  await store.json('namespace set app --lease-time 30s');
  expect((await api.ok('POST', '/leases', { items: [] })).seconds).toBe(30);
  expect((await store.cli('namespace list')).stdout).toMatch(/LEASE TIME\napp .* 30s/);
  expect((await store.cli('namespace set app --lease-time 16m')).stderr).toMatch(/15 minutes/);
  expect(await store.json('namespace set app --lease-time 0')).not.toHaveProperty('leaseSeconds');
  for (const bad of [{}, { keyId: '7' }, { keyId: keyOf(sealed), subject: 'eve' }])
    expect(outcome(await api.post('/leases', { items: [bad] }))).toBe('400 invalid_request');
  const without = await callerOf('no-lease', '--namespace app', ALL_SCOPES);
  expect(outcome(await without.post('/leases', { items }))).toBe('403 forbidden');
});

test('the trail has an entry for each key and outcome, and a budget counts values', async () => {
  const limited = await callerOf('limited', '--namespace app --reads-per-hour 6');
  const values = await seal(times(3, () => ({ data: 'x', subject: 'fay' })));
  await open([...values, { sealed: values[0], aad: 'wrong' }], limited);
  const entries = await api.audit({ subject: 'fay' });
  expect(entries.map((entry) => [entry.operation, entry.outcome, entry.target]).sort()).toEqual([
    ['open', 'decryption_failed', '1 value'],
    ['open', 'ok', '3 values'],
    ['seal', 'ok', '3 values'],
  ]);
  const lease = (...subjects) =>
    limited.post('/leases', { items: subjects.map((subject) => ({ subject })) });
  expect(outcome(await lease('fay', 'fay', 'gus'))).toBe('200');
  expect(outcome(await lease('fay'))).toBe('429 rate_limited');
});

describe('a client with categories', () => {
  let mailer, contact, health;

  beforeAll(async () => {
    mailer = await callerOf('mailer', '--namespace app --categories contact,billing');
    [contact, health] = await ofCategories('hal', 'contact', 'health');
  });

  test('reaches their sealed values, and nothing else by any route', async () => {
    expect(await open([contact, health], mailer)).toEqual(['contact', 'forbidden']);
    const items = [{ keyId: keyOf(health) }, { subject: 'hal' }, { keyId: keyOf(contact) }];
    const { results } = await mailer.ok('POST', '/leases', { items });
    expect(results.map(({ error }) => error?.code)).toEqual(['forbidden', 'forbidden', undefined]);

    const single = await api.encrypt('x', { subject: 'hal' });
    for (const [path, body] of [
      ['/seal', { items: [{ data: 'x', subject: 'hal' }] }],
      ['/encrypt', { data: 'x' }],
      ['/decrypt', single],
      ['/decrypt/batch', { items: [single] }],
      ['/shred', { subject: 'hal' }],
      ['/shred', { subject: 'hal', category: 'health' }],
      ['/shred', { cipherIds: [keyOf(health)] }],
      ['/subjects/keys', { subject: 'hal' }],
      ['/v1/transit/encrypt/k', { plaintext: 'eA==' }],
      ['/users/lookup', { idcard: '11010519491231002X' }],
    ])
      expect([path, (await mailer.post(path, body)).status]).toEqual([path, 403]);
    const body = { subject: 'hal', category: 'billing' };
    expect(await mailer.ok('POST', '/shred', body)).toEqual({ shredded: 0 });
  });

  test('gets no other key through an edit of the rows', async () => {
    const [mine, theirs] = (await ofCategories('ida', 'contact', 'health')).map(parseSealed);
    await store.sql('keys', 'DELETE FROM record_keys WHERE id = ?', [keyIdOf(mine)]);
    await store.sql(
      'keys',
      'UPDATE record_keys SET id = ? WHERE id = ?',
      [mine, theirs].map(keyIdOf),
    );
    const items = [
      { keyId: formatCipherId(keyIdOf(mine)) },
      { subject: 'ida', category: 'contact' },
    ];
    const { results } = await mailer.ok('POST', '/leases', { items });
    expect(results[0].error.code).toBe('decryption_failed');
    expect(results[1].keyId).not.toBe(items[0].keyId);
    expect((await store.cli('keys verify')).stdout).toContain(items[0].keyId);
    await store.sql('keys', 'DELETE FROM record_keys WHERE id = ?', [keyIdOf(mine)]);
  });

  test('can be given others, or all', async () => {
    expect(await store.json('client set mailer --categories health')).toMatchObject({
      categories: ['health'],
    });
    await eventually(async () =>
      expect(await open([contact, health], mailer)).toEqual(['forbidden', 'health']),
    );
    expect((await store.cli(['client', 'set', 'mailer', '--categories', 'a,'])).stderr).toMatch(
      /a category must have/,
    );
    expect(await store.json('client set mailer --categories off')).not.toHaveProperty('categories');
  });
});

test('values outlast a rotation', async () => {
  const values = await ofCategories('joe', 'a', 'b');
  await store.json('keys rotate');
  expect(await open(values)).toEqual(['a', 'b']);
  expect((await ofCategories('joe', 'a')).map(keyOf)).toEqual([keyOf(values[0])]);
});
