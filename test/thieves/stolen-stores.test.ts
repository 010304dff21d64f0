// One test for each row of SECURITY.md's table that is about copies of files.
import { hashRaw } from '@node-rs/argon2';
import { compare } from 'bcrypt';
import { createHash, createHmac, createSecretKey } from 'node:crypto';
import { copyFileSync, mkdirSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { keyedHash } from '../../src/crypto/keyed-hash';
import { openKeyringRow, openValue, stealRecordKey } from '../support/decryptor';
import { outcome } from '../support/http';
import { temporaryFolder } from '../support/resources';
import { idBytes, Store } from '../support/store';
import { IDENTITY, PASSWORD, startUserService } from '../support/user-service';

const QUERY_PASSWORD = 'only I know this';
const SECRETS = [...Object.values(IDENTITY), PASSWORD, QUERY_PASSWORD];

let store, server, api, admin, plain, twin, guarded, rootKey;

beforeAll(async () => {
  let register;
  ({ store, server, api, admin, register } = await startUserService('one process', {
    inProcess: false,
  }));
  [plain, twin] = [await register({ username: 'zhuye' }), await register()];
  guarded = await register({ queryPassword: QUERY_PASSWORD });
  await plain.reveal({ reason: 'ticket 12' });
  rootKey = Buffer.from(readFileSync(store.path('root.key'), 'utf8'), 'base64');
});

/** The thief's own installation, with copies of what was stolen. */
async function hideout(...loot) {
  const own = await Store.create();
  mkdirSync(own.dataFolder, { mode: 0o700 });
  for (const name of loot)
    if (name === 'root') copyFileSync(store.path('root.key'), own.path('root.key'));
    else await store.sql(name, 'VACUUM INTO ?', [own.path(`${name}.db`)]);
  return own;
}

function expectNoSecretIn(text) {
  for (const secret of [...SECRETS, api.token, admin.token]) expect(text).not.toContain(secret);
}

const withOwnRootKey = { env: { FIELDKEY_ROOT_KEY: Buffer.alloc(32, 7).toString('base64') } };
const idcardAad = ({ id }) => `users/${id}/idcard`;

test('the users database: masks, lengths, equality and hashes, but no value and no login', async () => {
  const loot = await hideout('users');
  const [row, twinRow] = await loot.sql(
    'users',
    'SELECT * FROM identities WHERE user_id IN (?, ?)',
    [plain.id, twin.id],
  );
  expect(row).toMatchObject({ name_masked: '朱*', idcard_index: twinRow.idcard_index });
  expect(Buffer.from(row.idcard_cipher_text, 'base64').length - 16).toBe(IDENTITY.idcard.length);
  const [{ password_hash: hash }] = await loot.sql(
    'users',
    "SELECT * FROM accounts WHERE username = 'zhuye'",
  );
  expect(await compare(PASSWORD, hash)).toBe(true);

  expectNoSecretIn(await loot.dump('users'));
  expect(
    outcome(await server.as().post('/auth/login', { username: 'zhuye', password: hash })),
  ).toBe('401 unauthenticated');
  const [session] = await loot.sql('users', 'SELECT id FROM sessions');
  expect(outcome(await server.as(session.id).get('/users/me'))).toBe('401 unauthenticated');
});

test('the key database: wrapped keys, token hashes and the trail, but no value and no token', async () => {
  const loot = await hideout('keys');
  const dump = await loot.dump('keys');
  const tokenHash = createHash('sha256').update(api.token).digest('hex');
  for (const seen of [tokenHash, 'client:app', 'ticket 12']) expect(dump).toContain(seen);
  const id = (await plain.row()).idcard_cipher_id;
  const [{ wrapped_key }] = await loot.sql('keys', 'SELECT * FROM record_keys WHERE id = ?', [
    idBytes(id),
  ]);

  expect(wrapped_key.includes((await stealRecordKey(store, id)).secret)).toBe(false);
  expectNoSecretIn(dump);
  expect(outcome(await server.as(`fk_${tokenHash}`).get('/whoami'))).toBe('401 unauthenticated');
});

test('the root key: a store made with it knows no key and no token of ours', async () => {
  const loot = await Store.create({ env: { FIELDKEY_ROOT_KEY: rootKey.toString('base64') } });
  const token = await loot.client('thief', 'decrypt', '--namespace users');
  const { idcard_cipher_id: cipherId, idcard_cipher_text: cipherText } = await plain.row();
  const own = await loot.serve();
  expect(
    outcome(await own.as(token).decrypt({ cipherId, cipherText, aad: idcardAad(plain) })),
  ).toBe('404 key_not_found');
  expect(outcome(await server.as(token).get('/whoami'))).toBe('401 unauthenticated');
  await own.stop();
});

test('both databases: each ciphertext with its wrapped key, and no way to open it', async () => {
  const loot = await hideout('keys', 'users');
  const [row] = await loot.sql('users', 'SELECT * FROM identities');
  expect(await loot.count('keys', 'record_keys WHERE id = ?', [idBytes(row.name_cipher_id)])).toBe(
    1,
  );
  expectNoSecretIn((await loot.dump('users')) + (await loot.dump('keys')));
  await expect(loot.serve(withOwnRootKey)).rejects.toThrow(/wrong root key/);
});

test('the key database and the root key: keys, subjects and forged entries, but no value', async () => {
  const loot = await hideout('keys', 'root');
  const id = (await plain.row()).idcard_cipher_id;
  expect((await stealRecordKey(loot, id)).secret).toHaveLength(32);
  const [indexRow] = await loot.sql('keys', "SELECT * FROM keyring_keys WHERE purpose = 'index'");
  const indexKey = createSecretKey(openKeyringRow(rootKey, indexRow));
  const keysOf = (guess) =>
    loot.count('keys', 'record_keys WHERE subject_hash = ?', [
      keyedHash(indexKey, ['subject', 'users', guess]).subarray(0, 16),
    ]);
  expect([await keysOf(plain.id), await keysOf('somebody else')]).toEqual([2, 0]);
  await loot.client('forged', 'audit');
  expect((await loot.json('audit verify')).ok).toBe(true);

  const dump = await loot.dump('keys');
  expectNoSecretIn(dump);
  expect(dump).not.toContain((await plain.row()).idcard_cipher_text);
});

test('both databases and the root key: values and sessions, but a protected record only by guessing', async () => {
  const loot = await hideout('keys', 'users', 'root');
  const open = async (user, suffix = '') => {
    const row = await user.row();
    const key = await stealRecordKey(loot, row.idcard_cipher_id);
    return openValue(key, row.idcard_cipher_text, idcardAad(user) + suffix).toString();
  };
  expect(await open(plain)).toBe(IDENTITY.idcard);

  const [jwt] = await loot.sql('users', "SELECT * FROM service_secrets WHERE name = 'jwt'");
  const signingKey = openValue(
    await stealRecordKey(loot, jwt.cipher_id),
    jwt.cipher_text,
    'service-secrets/jwt',
  ).toString();
  const tokenOf = (sub, jti) => {
    const signed = [{ alg: 'HS256' }, { sub, jti, iss: 'fieldkey' }]
      .map((part) => Buffer.from(JSON.stringify(part)).toString('base64url'))
      .join('.');
    return `${signed}.${createHmac('sha256', Buffer.from(signingKey, 'base64')).update(signed).digest('base64url')}`;
  };
  const [session] = await loot.sql('users', 'SELECT * FROM sessions');
  expect(outcome(await server.as(tokenOf(session.user_id, session.id)).get('/users'))).toBe('200');
  expect(outcome(await server.as(tokenOf(plain.id, session.id)).get('/users/me'))).toBe(
    '401 unauthenticated',
  );

  const salt = Buffer.from((await guarded.row()).query_kdf.split('$').at(-1), 'base64');
  const guess = async (password) => {
    const stretched = await hashRaw(password, { memoryCost: 65536, timeCost: 3, salt });
    return open(guarded, `/${stretched.toString('hex')}`);
  };
  await expect(open(guarded)).rejects.toThrow();
  await expect(guess('a wrong guess')).rejects.toThrow();
  expect(await guess(QUERY_PASSWORD)).toBe(IDENTITY.idcard);
});

test('the erasure journal: which keys went and who asked, but not whose they were', async () => {
  const journal = join(temporaryFolder(), 'journal');
  const own = await Store.running({ env: { FIELDKEY_ERASURE_JOURNAL: journal } });
  const { cipherId } = await own.api.encrypt('x', { subject: 'customer-7' });
  const key = (await stealRecordKey(own.store, cipherId)).secret;
  const user = await own.api.ok('POST', '/users', {
    username: 'zhuye',
    password: PASSWORD,
    ...IDENTITY,
  });
  await own.api.post('/shred', { subject: 'customer-7' }, { 'x-request-id': 'ticket-12' });
  await own.api.ok('DELETE', `/users/${user.id}`);
  await own.server.stop();
  const loot = readdirSync(journal)
    .map((name) => readFileSync(join(journal, name), 'utf8'))
    .join('');
  for (const seen of [idBytes(cipherId).toString('hex'), '"app"', '"users"', 'ticket-12'])
    expect(loot).toContain(seen);
  for (const hidden of [
    'customer-7',
    'zhuye',
    user.id,
    key.toString('hex'),
    key.toString('base64'),
  ])
    expect(loot).not.toContain(hidden);
});
