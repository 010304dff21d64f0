import fc from 'fast-check';
import { startRelay, startService } from './service';

const PATHS = ['name', 'address.street', 'contacts.*.email'];
const SEALED = expect.stringMatching(/^fk1\./);
const subject = 'ann';

let server, connect, client;

beforeAll(async () => {
  ({ server, connect } = await startService());
  client = connect('kept', { local: true });
});

const person = (id) => ({
  id,
  name: `name ${id}`,
  address: { street: 'Main St', city: 'Oslo' },
  contacts: [{ email: 'a@example.com' }, { email: null }, {}, null, { email: 'b@example.com' }],
});

test('it seals the values at the paths in a copy, and leaves the rest', async () => {
  const original = person(1);
  const sealed = await client.sealFields(original, [...PATHS, 'absent.too'], { subject });
  expect(sealed).toStrictEqual({
    id: 1,
    name: SEALED,
    address: { street: SEALED, city: 'Oslo' },
    contacts: [{ email: SEALED }, { email: null }, {}, null, { email: SEALED }],
  });
  expect(original).toEqual(person(1));
  expect(await client.openFields(sealed, PATHS)).toEqual(original);
});

test('many documents take one request, and an erased value is null', async () => {
  const relay = await startRelay(server.url);
  const remote = connect('app', { url: relay.url });
  const aad = ({ id }) => `order/${id}`;
  const sealed = await remote.sealFields([person(1), person(2)], PATHS, {
    subject: ({ id }) => `person/${id}`,
    category: 'contact',
    aad,
  });
  await remote.shred({ subject: 'person/1', category: 'contact' });
  expect(await remote.openFields(sealed, PATHS, { aad, actor: 'clerk' })).toMatchObject([
    { id: 1, name: null, address: { street: null, city: 'Oslo' } },
    person(2),
  ]);
  expect(relay.requests.map(({ path }) => path)).toEqual(['/seal', '/shred', '/open']);
  expect(JSON.parse(relay.requests[2].body).actor).toBe('clerk');
});

test('any JSON value comes back as it was, under any key', async () => {
  const key = fc.oneof(
    fc.string(),
    fc.constantFrom('__proto__', 'constructor', 'toJSON', '\ud800'),
  );
  const roundTrip = fc.asyncProperty(fc.array(fc.tuple(key, fc.jsonValue())), async (entries) => {
    const json = JSON.stringify({ map: Object.fromEntries(entries) });
    const sealed = await client.sealFields(JSON.parse(json), ['map.*'], { subject });
    for (const value of Object.values(sealed.map))
      if (value !== null) expect(value).toEqual(SEALED);
    const stored = JSON.parse(JSON.stringify(sealed));
    expect(JSON.stringify(await client.openFields(stored, ['map.*']))).toBe(json);
  });
  await fc.assert(roundTrip, { seed: 30, numRuns: 100 });
});

test('a value opens at its own path only, but lists may be reordered', async () => {
  const paths = [['a.b'], 'a.b', 'phones.*', 'list.*'];
  const document = { 'a.b': 1, a: { b: 2 }, phones: { home: 3, work: 4 }, list: [5, 6] };
  const sealed = await client.sealFields(document, paths, { subject, aad: 'one' });
  const open = (change, aad = 'one') => client.openFields({ ...sealed, ...change }, paths, { aad });
  expect((await open({ list: sealed.list.toReversed() })).list).toEqual([6, 5]);
  for (const [change, code, field] of [
    [{ a: { b: sealed['a.b'] } }, 'decryption_failed', 'a.b'],
    [{ phones: { home: sealed.phones.work } }, 'decryption_failed', 'phones.*'],
    [{ list: { 0: sealed.list[0] } }, 'decryption_failed', 'list.*'],
    [{ list: ['planted'] }, 'invalid_request', 'list.*'],
    [{ list: [7] }, 'invalid_request', 'list.*'],
  ])
    await expect(open(change)).rejects.toMatchObject({ code, field });
  await expect(open({}, 'another')).rejects.toMatchObject({ code: 'decryption_failed' });
});

test('no path reaches a prototype', async () => {
  const paths = ['__proto__.polluted', 'constructor.prototype.polluted', 'toString'];
  expect(await client.sealFields({}, paths, { subject })).toStrictEqual({});
  const json = '{"__proto__":{"polluted":1},"constructor":{"prototype":{"polluted":2}}}';
  const sealed = await client.sealFields(JSON.parse(json), paths, { subject });
  expect(JSON.stringify(sealed).match(/fk1/g)).toHaveLength(2);
  const back = await client.openFields(sealed, paths);
  expect(JSON.stringify(back)).toBe(json);
  expect([{}.polluted, sealed.polluted, back.polluted]).toEqual([undefined, undefined, undefined]);
});

class Wrapper {
  inner = { name: 'private' };
  get name() {
    return this.inner.name;
  }
}

test.each([
  ['a list without *', { a: [{ b: 'private' }] }, ['a.b'], /put \*/],
  ['a text where an object should be', { a: 'private' }, ['a.b'], /neither a plain object/],
  ['a Map', { a: new Map([['b', 'private']]) }, ['a.b'], /neither a plain object/],
  ['a getter', new Wrapper(), ['name'], /getter/],
  ['a Date', { a: { b: new Date() } }, ['a'], /only JSON/],
  ['bytes', { a: Buffer.from('private') }, ['a'], /only JSON/],
  ['NaN', { a: NaN }, ['a'], /only JSON/],
  ['a BigInt', { a: 1n }, ['a'], /only JSON/],
  ['JSONPath', {}, ['a[*].b'], /must look like/],
  ['a root sign', {}, ['$.a'], /must look like/],
  ['an empty key', {}, ['a..b'], /must look like/],
  ['no path', {}, [], /at least one/],
  ['paths that overlap', {}, ['a.*.b', 'a.0'], /overlap/],
  ['a misspelt option', { a: 1 }, ['a'], /add is not known/, { add: 'x' }],
])('%s is refused', async (...[, document, paths, message, more]) => {
  const error = await client.sealFields(document, paths, { subject, ...more }).catch((e) => e);
  expect(error).toMatchObject({ code: 'invalid_request', message: expect.stringMatching(message) });
  expect(error.message).not.toContain('private');
});
