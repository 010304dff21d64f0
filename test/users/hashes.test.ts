import { hashSync as argon2 } from '@node-rs/argon2';
import { hashSync as bcrypt } from 'bcrypt';
import { hash, pbkdf2Sync } from 'node:crypto';
import { WRAPPED_SCHEMES } from '../../src/users/login/hashes/old-hashes';
import { suspectedHashIn, readPassword } from '../../src/users/transfer/password-cells';
import { readUserRow } from '../../src/users/transfer/user-row';
import { times } from '../support/resources';

const BLANK = { password: '', password_hash: '', hash_scheme: '', salt: '' };
const RULES = { bcryptCost: 4, idcardRules: 'any' };
const md5 = (text) => hash('md5', text);
const read = (cells, rules) => readPassword({ ...BLANK, ...cells }, { ...RULES, ...rules }, []);
const doubt = (password) => suspectedHashIn({ ...BLANK, password });

async function opens({ scheme, digest, salt }, password) {
  return (await WRAPPED_SCHEMES.get(scheme)(password, salt ?? '')).includes(digest.toLowerCase());
}

// Its MD5 starts with a zero.
const PASSWORD = times(99, (at) => `密码 ${at}`).find((text) => /^0[^0]/.test(md5(text)));
const cheapArgon2 = (options) => argon2(PASSWORD, { memoryCost: 64, timeCost: 1, ...options });

test.each([
  ['Spring without a salt', `{SHA-1}${hash('sha1', PASSWORD)}`],
  ['Spring in Base64', `{SHA-256}{s}${hash('sha256', `${PASSWORD}{s}`, 'base64')}`],
  ["Spring's Argon2", `{argon2}${cheapArgon2()}`],
  ["Django's Argon2", `argon2${cheapArgon2({ algorithm: 1, parallelism: 2, outputLen: 16 })}`],
  ['the first version of Argon2', cheapArgon2({ algorithm: 0, version: 0 }).replace('$v=16', '')],
  ["Django's MD5", `md5$salt$${md5(`salt${PASSWORD}`)}`],
  [
    "Django's PBKDF2 with SHA-1",
    `pbkdf2_sha1$3$s$${pbkdf2Sync(PASSWORD, 's', 3, 20, 'sha1').toString('base64')}`,
  ],
  ['Discuz', md5(`${md5(PASSWORD)}a1b2c3`), { hash_scheme: 'Discuz', salt: 'a1b2c3' }],
  ['MD5 without its leading zero', md5(PASSWORD).slice(1), { hash_scheme: 'md5' }],
  ['MD5 of such an MD5', md5(md5(PASSWORD).slice(1)), { hash_scheme: 'md5-twice' }],
])('%s opens with its password alone, from either column', async (_kind, text, more = {}) => {
  for (const column of ['password', 'password_hash']) {
    const old = read({ [column]: text, ...more });
    expect([await opens(old, PASSWORD), await opens(old, 'other')]).toEqual([true, false]);
    expect(old.isSlow).toBeFalsy();
  }
});

test.each([
  `bcrypt$${bcrypt('x', 4).replace('$04$', '$15$')}`,
  `$wp${bcrypt('x', 4).replace('$04$', '$31$')}`,
  `pbkdf2_sha256$5000001$salt$${'A'.repeat(43)}=`,
  `$P$S${'a'.repeat(30)}`,
  cheapArgon2().replace('m=64', 'm=4194304'),
  cheapArgon2().replace('t=1', 't=99999'),
  cheapArgon2({ memoryCost: 256 }).replace('p=1', 'p=32'),
])('a hash that would stall logins is refused, without a question (%#)', (password) => {
  expect(doubt(password)).toBeUndefined();
  expect(() => read({ password })).toThrow(/would stall logins/);
});

test.each([
  md5('x'),
  md5(PASSWORD).slice(1).toUpperCase(),
  md5('x').slice(8, 24),
  ` ${hash('sha1', 'x')}`,
  `*${hash('sha1', 'x').toUpperCase()}`,
  `${md5('x')}:salt`,
  hash('sha256', 'x', 'base64'),
  '$1$saltsalt$qjXMvbEw8oaL.CzflDugX/',
  '{noop}password',
  `{MD5}${'z'.repeat(32)}`,
  bcrypt('x', 4).slice(0, 50),
  'pbkdf2:sha256:1000$salt$c29tZSBkaWdlc3Q',
  '!eZV9PDkJuwV63C1WSfNy6PDLBk9IYpGcMNqb32JZ',
])('what looks like a hash is in doubt, until it is called plain (%#)', (password) => {
  expect(doubt(password)).toMatch(/hash|unusable/);
  expect(read({ password }, { plainPasswords: true })).toBe(password);
});

test.each([
  'correct horse',
  '!Passw0rd!',
  'pa$$word$1',
  '$5 a month',
  'deadbeef',
  '1234567812345678',
  'a'.repeat(32),
])('%s is a password without a question', (password) =>
  expect([doubt(password), read({ password })]).toEqual([undefined, password]),
);

test('a scheme for the file covers the hashes that name none, and refuses all else', () => {
  const rules = { hashScheme: 'md5' };
  expect(read({ password: md5('x') }, rules).scheme).toBe('md5');
  expect(read({ password: bcrypt('x', 4) }, rules).scheme).toBe('bcrypt');
  expect(read({ password_hash: hash('sha1', 'x'), hash_scheme: 'sha1' }, rules).scheme).toBe(
    'sha1',
  );
  for (const password of ['correct horse', md5('x').slice(8, 24), `0${md5('x').slice(2)}`])
    expect(() => read({ password }, rules)).toThrow(/32 hex digits/);
  expect(() => read({ password: md5('x') }, { hashScheme: 'auto' })).toThrow(
    /no hash that we know/,
  );
  expect(() => read({ password: bcrypt('x', 4), hash_scheme: 'md5' })).toThrow(/not the scheme/);
});

describe("a user's other cells", () => {
  const user = { ...BLANK, username: 'ann', password: 'password', name: 'Ann', idcard: '1234' };
  const row = (cells) => readUserRow({ ...user, ...cells }, 2, RULES);

  test.each([
    [{ name: '朱*' }, /name is masked/],
    [{ idcard: '**************1234' }, /idcard is masked/],
    [{ idcard: 'null' }, /idcard is missing/],
    [{ username: '1.38001E+10' }, /username .*Excel/],
    [{ password: '1.23457E+11' }, /password .*Excel/],
    [{ password: '********' }, /password is masked/],
    [{ username: '（必填）' }, /template's hints/],
    [{ name: 'e.g. Ann Lee' }, /template's hints/],
    [{ idcard: '示例：11010519491231002X' }, /template's hints/],
    [{ idcard: '15或18位' }, /template's hints/],
    [{ idcard: '18 digits' }, /template's hints/],
    [{ idcard: 'Pflichtfeld' }, /template's hints/],
  ])('%j is refused', (cells, cause) => expect(() => row(cells)).toThrow(cause));

  test.each([
    { idcard: '军字第1234567号' },
    { idcard: 'RSSMRA85T10A562S' },
    { username: 'example', name: 'Example User' },
    { username: 'optional-ann' },
  ])('%j is no hint', (cells) => expect(row(cells)).toMatchObject(cells));

  test.each([
    [{ idcard: '26346.0' }, { idcard: '26346' }],
    [{ name: 'NULL' }, { name: 'NULL' }],
    [{ name: 'Dvo?ák' }, { name: 'Dvo?ák' }],
  ])('%j gets a warning', (cells, stored) => {
    expect(row(cells)).toMatchObject({ ...stored, warnings: [expect.any(String)] });
  });
});
