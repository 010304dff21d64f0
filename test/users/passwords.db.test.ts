import { hashSync as argon2 } from '@node-rs/argon2';
import { compareSync, hashSync } from 'bcrypt';
import { createHmac, hash, pbkdf2Sync } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { importedBcrypt, Passwords } from '../../src/users/login/passwords';
import { startUserService } from '../support/user-service';

const COMPOSED = 'crème brûlée 7'.normalize('NFC');
const DECOMPOSED = COMPOSED.normalize('NFD');
const MIXED = COMPOSED.replace('è', 'e\u0300');
const SPELLINGS = [COMPOSED, DECOMPOSED, MIXED];

let store, api, tryLogin, register;

beforeAll(async () => ({ store, api, tryLogin, register } = await startUserService('one process')));

const statusOf = async (username, password) => (await tryLogin(username, password)).status;

const hashOf = async (username) =>
  (await store.sql('users', 'SELECT * FROM accounts WHERE username = ?', [username]))[0]
    .password_hash;

/** As the first release stored it: BCrypt of the bytes that were typed. */
async function setAsTyped(password, scheme = 'bcrypt') {
  const { id, username } = await register();
  await store.sql(
    'users',
    'UPDATE accounts SET password_hash = ?, password_scheme = ? WHERE id = ?',
    [hashSync(password, 4), scheme, id],
  );
  return username;
}

test.each(SPELLINGS)('a password set in spelling %# opens in every spelling', async (password) => {
  const { username } = await register({ password });
  for (const typed of SPELLINGS) expect(await statusOf(username, typed)).toBe(200);
  expect(await statusOf(username, 'creme brulee 7')).toBe(401);
});

test('compatibility forms are other passwords', async () => {
  const { username } = await register({ password: 'ｐassword ①' });
  expect(await statusOf(username, 'password 1')).toBe(401);
});

test.each(SPELLINGS)('an old hash of spelling %# keeps working, then in all', async (password) => {
  const username = await setAsTyped(password);
  for (const typed of [password, ...SPELLINGS]) expect(await statusOf(username, typed)).toBe(200);
});

test('a decomposed hash stays, so that an older instance beside this one still accepts it', async () => {
  const username = await setAsTyped(DECOMPOSED);
  for (const typed of SPELLINGS) expect(await statusOf(username, typed)).toBe(200);
  expect(compareSync(DECOMPOSED, await hashOf(username))).toBe(true);
});

test('an old password that outgrows the limit when composed is never cut', async () => {
  const password = '\u0958'.repeat(24);
  const username = await setAsTyped(password);
  expect([await statusOf(username, password), await statusOf(username, password)]).toEqual([
    200, 200,
  ]);
  expect(await statusOf(username, password.slice(0, 12))).toBe(401);
});

test('the limits count the composed form', async () => {
  const { username } = await register({ password: 'é'.repeat(36).normalize('NFD') });
  expect(await statusOf(username, 'é'.repeat(36))).toBe(200);
  expect(await statusOf(username, `${'é'.repeat(36)}x`)).toBe(401);
  const short = { username: 'short', password: 'éééé'.normalize('NFD'), name: 'A', idcard: '1' };
  expect((await api.post('/users', short)).body.detail).toMatch(/at least 8/);
});

test('a login is one try, however many spellings it has', async () => {
  const { username } = await register({ password: COMPOSED });
  for (let tries = 0; tries < 4; tries++) expect(await statusOf(username, `${MIXED}!`)).toBe(401);
  expect(await statusOf(username, MIXED)).toBe(200);
});

test.each(['bcrypt', 'bcrypt-imported'])('no other password opens a %s hash', async (scheme) => {
  const short = await setAsTyped('password', scheme);
  expect(await statusOf(short, 'password\0password')).toBe(401);
  const almostFull = await setAsTyped('x'.repeat(71), scheme);
  expect(await statusOf(almostFull, `${'x'.repeat(71)}\0`)).toBe(401);
  // Decomposed, the longer one starts with the same 72 bytes.
  const full = await setAsTyped('é'.repeat(24).normalize('NFD'), scheme);
  expect([await statusOf(full, 'é'.repeat(25)), await statusOf(full, 'é'.repeat(24))]).toEqual([
    401, 200,
  ]);
});

test('imported hashes of either spelling open in the other, before and after their upgrade', async () => {
  const makers = [
    (password) => `${hashSync(password, 4)},`,
    (password) => `${hash('md5', password)},md5`,
    (password) => `bcrypt_sha256$${hashSync(hash('sha256', password), 4)},`,
    (password) =>
      `pbkdf2_sha256$9$salt$${pbkdf2Sync(password, 'salt', 9, 32, 'sha256').toString('base64')},`,
  ];
  const users = makers.flatMap((make, at) => [
    [`composed${at}`, make(COMPOSED), DECOMPOSED],
    [`decomposed${at}`, make(DECOMPOSED), COMPOSED],
  ]);
  const path = join(store.folder, 'users.csv');
  const lines = users.map(([username, cells]) => `${username},Ann,1234,${cells}\n`);
  writeFileSync(path, `username,name,idcard,password_hash,hash_scheme\n${lines.join('')}`);
  await store.json(`import users ${path}`);
  for (const [username, , other] of users) {
    for (const wrong of [`${other}\0`, `${other}\0${other}`])
      expect([username, await statusOf(username, wrong)]).toEqual([username, 401]);
    for (const typed of [other, ...SPELLINGS])
      expect([username, await statusOf(username, typed)]).toEqual([username, 200]);
  }
});

test('a password that PHP escaped before hashing opens as typed, before and after its upgrade', async () => {
  const typed = `it's "<é>" & \\`;
  const [slashed, html] = [`it\\'s \\"<é>\\" & \\\\`, `it's &quot;&lt;é&gt;&quot; &amp; \\`];
  const php = (text) => hashSync(text, 4).replace('$2b$', '$2y$');
  const wordpress = (text) =>
    `$wp${php(createHmac('sha384', 'wp-sha384').update(text).digest('base64'))}`;
  const users = [
    ['wp-slashed', wordpress(slashed), 200],
    ['wp-as-typed', wordpress(typed), 200],
    ['phpbb-bcrypt', php(html), 200],
    ['phpbb-argon2', argon2(html, { memoryCost: 64, timeCost: 1 }), 200],
    ['not-php', hashSync(html, 4), 401],
  ];
  const path = join(store.folder, 'users.csv');
  const lines = users.map(([username, old]) => `${username},Ann,1234,"${old}"\n`);
  writeFileSync(path, `username,name,idcard,password_hash\n${lines.join('')}`);
  await store.json(`import users ${path}`);
  for (const [username, , status] of users) {
    const statuses = [];
    for (const password of [`${typed}&`, typed, typed])
      statuses.push(await statusOf(username, password));
    expect([username, ...statuses]).toEqual([username, 401, status, status]);
  }
  expect(compareSync(typed, await hashOf('wp-slashed'))).toBe(true);
});

test('an escaped BCrypt below the current cost is replaced by that of the typed password', async () => {
  const passwords = new Passwords({ bcryptCost: 5 }, { run: (work) => work() });
  const imported = (text) => importedBcrypt(hashSync(text, 4).replace('$2b$', '$2y$'));
  expect(await passwords.verify('a&b', await passwords.upgrade('a&b', imported('a&amp;b')))).toBe(
    true,
  );
  // Escaped, it outgrew BCrypt, so its end was never checked.
  const long = imported('&amp;'.repeat(20));
  expect(await passwords.verify('&'.repeat(20), long)).toBe(true);
  expect(await passwords.upgrade('&'.repeat(20), long)).toBeUndefined();
});
