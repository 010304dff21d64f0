import { compareSync } from 'bcrypt';
import { parse } from 'csv-parse/sync';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Store } from '../../support/store';
import { startUserService } from '../../support/user-service';

const sample = (name) => join(__dirname, '../../samples', name);
const rowsOf = (name) => parse(readFileSync(sample(name)), { columns: true });

let store, tryLogin, login;

beforeAll(
  async () =>
    ({ store, tryLogin, login } = await startUserService('one process', { inProcess: false })),
);

async function importing(path, flags = '') {
  const { status, stdout, stderr } = await store.cli(`import users ${path} --json ${flags}`.trim());
  return { status, stderr, ...JSON.parse(stdout || '{}') };
}

const statusOf = async (username, password) => (await tryLogin(username, password)).status;
const reveal = async (...user) => (await login(...user)).ok('POST', '/users/me/reveal', {});

test('every family of hashes is stored wrapped or as BCrypt, and upgraded at the first login', async () => {
  expect(await importing(sample('other-hashes.csv'))).toMatchObject({ status: 0, imported: 10 });
  const dump = await store.dump('users');
  for (const { username, password_hash: old } of rowsOf('other-hashes.csv')) {
    const isBcrypt = /^(spring|django)-bcrypt$/.test(username);
    expect([username, dump.includes(old.slice(-20))]).toEqual([username, isBcrypt]);
    const statuses = [];
    for (const typed of [old, 'abcd1234', 'Abcd1234\0', 'Abcd1234', 'Abcd1234'])
      statuses.push(await statusOf(username, typed));
    expect([username, ...statuses]).toEqual([username, 401, 401, 401, 200, 200]);
    const [now] = await store.sql('users', 'SELECT * FROM accounts WHERE username = ?', [username]);
    expect([compareSync('Abcd1234', now.password_hash), now.password_salt]).toEqual([true, null]);
  }
});

test('a doubtful password stops the import before there is a store', async () => {
  const empty = await Store.create({ dialect: 'sqlite' });
  const { status, stderr } = await empty.cli(`import users ${sample('hashes-under-password.csv')}`);
  expect([status, existsSync(empty.dataFolder)]).toEqual([1, false]);
  expect(stderr).toMatch(/line 3 looks like a hash in hex; add --plain-passwords.*--hash-scheme/);
  expect(stderr).not.toContain('325a2c');
});

test('hashes under "password" never log in, and their passwords do', async () => {
  const path = join(store.folder, 'renamed.csv');
  writeFileSync(
    path,
    readFileSync(sample('hashes-under-password.csv'), 'utf8').replace(/\n(?=.)/g, '\np-'),
  );
  expect(await importing(path, '--hash-scheme md5')).toMatchObject({
    schemes: { bcrypt: 2, md5: 1, phpass: 1 },
    findings: [{ line: 6, cause: 'password marks an account without a usable password' }],
  });
  for (const { username, password } of rowsOf('hashes-under-password.csv')) {
    expect(await statusOf(`p-${username}`, password)).toBe(401);
    expect(await statusOf(`p-${username}`, 'Abcd1234')).toBe(
      username.endsWith('unusable') ? 401 : 200,
    );
  }
});

test('the output of mysql --batch keeps its passwords, and reports a missing name', async () => {
  expect(await importing(sample('mysql-batch.tsv'))).toMatchObject({
    imported: 2,
    findings: [{ line: 4, cause: 'name must not be empty' }],
  });
  expect(await statusOf('slash', 'back\\slash 12')).toBe(200);
  expect((await reveal('quote', '"quoted start 1')).name).toBe('Zoë "Zo" Neill');
});

test('a workbook is imported, and piped output has no progress bar', async () => {
  const result = await importing(sample('users.xlsx'), '--sheet Sheet');
  expect(result).toMatchObject({ imported: 2, refused: 1 });
  expect(result.stderr).not.toMatch(/%/);
  expect((await reveal('13800138000', '12345678')).name).toBe('郑伟');
});

test('a file without a header is imported by the flags', async () => {
  const path = join(store.folder, 'bare.txt');
  writeFileSync(path, `7\tCORP\\\\ann\t${'a1'.repeat(16)}\tAnn\t1234\n`);
  await importing(
    path,
    '--columns=-,username,password,name,idcard --format psql --plain-passwords',
  );
  expect((await reveal('CORP\\ann', 'a1'.repeat(16))).name).toBe('Ann');
});

test.each(['csv', 'jsonl'])('our own export in %s is called masked', async (format) => {
  const path = join(store.folder, 'export');
  writeFileSync(path, (await store.cli(`export users --format ${format}`)).stdout);
  expect(await importing(path)).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/is masked/),
  });
});

test('a filled salt column stops the import, and asks about the passwords', async () => {
  const { status, stderr } = await importing(sample('hash-beside-salt.csv'));
  expect([status, stderr]).toEqual([1, expect.stringMatching(/line 2 .* salt; add --plain-pass/)]);
});

test("WordPress's and phpBB's users log in with what they type", async () => {
  await importing(sample('escaped-passwords.csv'));
  expect([await statusOf('wp1', "it's-my-pass"), await statusOf('bb1', 'salt&pepper1')]).toEqual([
    200, 200,
  ]);
});

test('a format that hides a password does not replace it', async () => {
  await importing(sample('hiding-format.xlsx'));
  expect([await statusOf('k2', '********'), await statusOf('k2', '19880731')]).toEqual([401, 200]);
});

test('an ID that a cell holds in two ways is stored once', async () => {
  await importing(sample('inline-and-value.xlsx'));
  expect((await reveal('iv1', 'correct horse 1')).idcard).toBe('123456789');
});

test.each([
  ['spreadsheet-errors.csv', '', 1, 0, /(line \d: refused: \w+ holds an error.*\n){5}/],
  ['hidden-row.xlsx', '', 0, 3, /line 3: warning: .*hidden.*--skip-hidden/],
  ['hidden-row.xlsx', '--skip-hidden', 0, 2, /line 3: warning: .*hidden.*left out/],
  ['second-sheet.xlsx', '', 1, 3, /is not read; --sheet ".+" reads it/],
  ['second-sheet.xlsx', '--sheet 2 --map password=初始密码', 0, 3, /is not read/],
  ['second-header.xlsx', '', 1, 1, /line 6: refused: .*nothing from here on/],
  ['hint-row.xlsx', '', 1, 3, /line 2: refused: .*--keep-hints/],
  ['hint-row.xlsx', '--keep-hints', 0, 4, /as a workbook/],
  ['absent-part.xlsx', '', 0, 1, /as a workbook/],
  ['utf16-parts.xlsx', '', 0, 1, /as a workbook/],
])('%s %s ends with status %d and %d users', async (name, flags, status, imported, said) => {
  expect(await importing(sample(name), `--dry-run ${flags}`)).toMatchObject({
    status,
    imported,
    stderr: expect.stringMatching(said),
  });
});
