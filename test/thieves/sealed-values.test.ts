// One test for each fact in SECURITY.md's section on sealed values.
import { buffer } from 'node:stream/consumers';
import { sealUnder } from '../../src/sdk/client/sealed-value';
import { opened, startService } from '../sdk/sealed/service';
import { keyIdIn, openSealed } from '../support/decryptor';
import { outcome } from '../support/http';
import { idBytes } from '../support/store';

let store, server, connect, app;

beforeAll(async () => {
  ({ store, server, connect } = await startService());
  app = connect('app');
});

const seal = async (data, subject, category) => (await app.seal([{ data, subject, category }]))[0];
const steal = async (name, scopes, flags = '') =>
  server.as(await store.client(name, scopes, `--namespace app ${flags}`));

test("your tables: a key id links one person's values, also after their erasure", async () => {
  const file = await buffer(app.sealStream({ subject: 'ann' }).end('a scan'));
  const hers = [
    await seal('Ann', 'ann'),
    await seal('Oslo', 'ann'),
    file.toString('latin1').split('\n')[1],
  ];
  const [his, hisHealth] = [await seal('Ann', 'bob'), await seal('flu', 'bob', 'health')];
  await app.shred({ subject: 'ann' });
  expect(new Set(await opened(app, hers))).toEqual(new Set(['key_destroyed']));
  expect(new Set(hers.map(keyIdIn)).size).toBe(1);
  expect(keyIdIn(his)).not.toBe(keyIdIn(hers[0]));

  const id = (sealed) => idBytes(keyIdIn(sealed));
  const [tag, sameTag, otherTag] = [hers[0], his, hisHealth].map((value) =>
    id(value).toString('hex', 6, 11),
  );
  expect([tag === sameTag, tag === otherTag]).toEqual([true, false]);
  expect(Date.now() - id(his).readUIntBE(0, 6)).toBeLessThan(3_600_000);
});

test('an old copy and a token: an overwritten value, until its subject is shredded', async () => {
  const thief = connect('app', { token: (await steal('reader', 'decrypt')).token });
  const old = await seal('old address', 'moved');
  await seal('new address', 'moved');
  expect(await opened(thief, [old])).toEqual(['old address']);
  await app.shred({ subject: 'moved' });
  expect(await opened(thief, [old])).toEqual(['key_destroyed']);
});

test("a kept lease: that subject's category to read and forge, unrecorded and after the shred", async () => {
  const thief = await steal('leaser', 'lease');
  const items = [{ subject: 'cy', category: 'health' }];
  const [{ keyId, key }] = (await thief.ok('POST', '/leases', { items })).results;
  const secret = Buffer.from(key, 'base64');
  await store.json('client revoke leaser');

  const later = await seal('written later', 'cy', 'health');
  const forged = sealUnder({ id: idBytes(keyId), secret }, Buffer.from('forged'), Buffer.alloc(0));
  expect(await opened(app, [forged])).toEqual(['forged']);
  for (const other of [await seal('x', 'cy'), await seal('x', 'di', 'health')])
    expect(() => openSealed(secret, other)).toThrow();

  await app.shred({ subject: 'cy' });
  expect(`${openSealed(secret, later)}`).toBe('written later');
  expect(await opened(app, [forged])).toEqual(['key_destroyed']);
  expect((await app.audit({ client: 'leaser' })).items).toMatchObject([{ operation: 'lease' }]);
  const afterwards = await seal('x', 'cy', 'health');
  expect(() => openSealed(secret, afterwards)).toThrow();
});

test('a token: keys only with `lease`, in its categories and within its budget', async () => {
  const lease = (thief, subject, category) =>
    thief.post('/leases', { items: [{ subject, category }] });
  expect(outcome(await lease(await steal('plain', 'encrypt,decrypt'), 'ann'))).toBe(
    '403 forbidden',
  );
  const thief = await steal('narrow', 'lease', '--categories contact --reads-per-hour 2');
  expect((await lease(thief, 'ann', 'health')).body.results).toMatchObject([
    { error: { code: 'forbidden' } },
  ]);
  expect((await lease(thief, 'ann', 'contact')).body.results).toMatchObject([
    { key: expect.any(String) },
  ]);
  expect(outcome(await lease(thief, 'bob', 'contact'))).toBe('429 rate_limited');
});
