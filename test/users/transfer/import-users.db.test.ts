import { compareSync, hashSync } from 'bcrypt';
import { parse } from 'csv-parse/sync';
import { hash } from 'node:crypto';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { outcome } from '../../support/http';
import { eventually, times } from '../../support/resources';
import { Store } from '../../support/store';
import { startUserService } from '../../support/user-service';

const sample = (name) => join(__dirname, '../../samples', name);
const HEADER = 'username,name,idcard,password_hash,hash_scheme,salt';
const BCRYPT = hashSync('old', 4);

let store, api, tryLogin, login, register;

beforeAll(
  async () =>
    ({ store, api, tryLogin, login, register } = await startUserService('one process', {
      inProcess: false,
    })),
);

function fileOf(lines) {
  const path = join(store.folder, 'users.csv');
  writeFileSync(path, lines.join('\n'));
  return path;
}

async function importing(path, flags = '', into = store) {
  const { status, stdout, stderr } = await into.cli(`import users ${path} --json ${flags}`.trim());
  return { status, output: stdout + stderr, ...JSON.parse(stdout) };
}

const account = async (username) =>
  (await store.sql('users', 'SELECT * FROM accounts WHERE username = ?', [username]))[0];

test('a dry run writes nothing, not even a store', async () => {
  // With no server, whose chores write too.
  const store = await Store.create();
  await importing(fileOf([HEADER, `earlier,Ear Lier,1234,${BCRYPT},,`]), '', store);
  const before = [await store.dump('users'), await store.dump('keys')];
  expect(await importing(sample('users.csv'), '--dry-run', store)).toMatchObject({
    status: 0,
    dryRun: true,
    imported: 4,
  });
  expect([await store.dump('users'), await store.dump('keys')]).toEqual(before);
  const empty = await Store.create();
  expect((await empty.json(`import users ${sample('users.csv')} --dry-run`)).imported).toBe(4);
  expect(existsSync(empty.dataFolder)).toBe(false);
});

test('imported users log in, reveal and are found; a second run skips them', async () => {
  expect(await importing(sample('users.csv'))).toMatchObject({
    status: 0,
    imported: 4,
    schemes: { plain: 4 },
  });
  const zoe = await login('zoe', 'comma, in it 3');
  expect(await zoe.ok('POST', '/users/me/reveal', {})).toEqual({
    name: "Zoë O'Neill",
    idcard: '932682198501010017',
  });
  expect(
    (await api.ok('POST', '/users/lookup', { idcard: '150102198807303035' })).items,
  ).toMatchObject([{ name: '郑*' }]);
  expect(await importing(sample('users.csv'))).toMatchObject({
    status: 0,
    imported: 0,
    skipped: 4,
  });
});

test('old hashes are never stored as they came, and the first login replaces them', async () => {
  const path = sample('users-with-hashes.csv');
  const schemes = { bcrypt: 3, md5: 1, 'md5-twice': 1, 'md5-salt-first': 1 };
  expect(await importing(path)).toMatchObject({ status: 0, schemes });
  const dump = await store.dump('users');
  for (const row of parse(readFileSync(path), { columns: true })) {
    expect(dump.includes(row.password_hash.replace('{bcrypt}', ''))).toBe(!row.hash_scheme);
    for (const wrong of ['abcd1234', row.password_hash])
      expect((await tryLogin(row.username, wrong)).status).toBe(401);
    if (row.hash_scheme)
      expect(compareSync(row.password_hash, (await account(row.username)).password_hash)).toBe(
        false,
      );
    await login(row.username, 'Abcd1234');
    const after = await account(row.username);
    expect([
      compareSync('Abcd1234', after.password_hash.replace('$2y$', '$2b$')),
      after.password_salt,
    ]).toEqual([true, null]);
  }
  expect(await importing(path)).toMatchObject({ status: 0, skipped: 6 });
});

test('all twelve legacy schemes work, in either case of hex', async () => {
  const rows = ['md5', 'sha1', 'sha256'].flatMap((name) => [
    [name, hash(name, '密')],
    [`${name}-twice`, hash(name, hash(name, '密')).toUpperCase()],
    [`${name}-salt-first`, hash(name, 'NaCl密'), 'NaCl'],
    [`${name}-salt-last`, hash(name, '密NaCl').toUpperCase(), 'NaCl'],
  ]);
  const lines = rows.map(
    ([scheme, digest, salt = '']) => `${scheme},Ann,1234,${digest},${scheme},${salt}`,
  );
  expect((await importing(fileOf([HEADER, ...lines]))).imported).toBe(12);
  for (const [scheme] of rows) expect(outcome(await tryLogin(scheme, '密'))).toBe('200');
});

test('a long old password keeps working, and is cut only where it always was', async () => {
  const long = '密'.repeat(100);
  await importing(
    fileOf([
      HEADER,
      `long-b,Ann,1,${hashSync(long, 4)},,`,
      `long-m,Ann,1,${hash('md5', long)},md5,`,
    ]),
  );
  for (const username of ['long-b', 'long-m', 'long-b', 'long-m'])
    expect(outcome(await tryLogin(username, long))).toBe('200');
  expect((await tryLogin('long-m', long.slice(0, 99))).status).toBe(401);
});

test.each(['--dry-run', ''])(
  'bad rows are reported without their values, and good ones kept (%s)',
  async (flags) => {
    const path = fileOf([
      HEADER,
      `good,Marked,'11010519491231002x,${BCRYPT},,`,
      `science,Marked,1.10105E+17,${BCRYPT},,`,
      `zeroed,Marked,110105194912311000,${BCRYPT},,`,
      `lucky,Marked,110105194912301000,${BCRYPT},,`,
      `costly,Marked,1234,${BCRYPT.replace('$04$', '$31$')},,`,
      `unnamed,Marked,1234,${hash('md5', 'x')},,`,
      `unsalted,Marked,1234,${hash('md5', 'x')},md5-salt-last,`,
      `garbled,???,1234,${BCRYPT},,`,
      `GOOD,Marked,11010519491231002X,${BCRYPT},,`,
      `good,Marker,11010519491231002X,${BCRYPT},,`,
    ]);
    const result = await importing(path, flags);
    expect(result).toMatchObject({
      status: 1,
      imported: 2,
      skipped: 1,
      refused: 6,
      conflicts: 1,
      warnings: 1,
    });
    expect(
      result.findings
        .sort((a, b) => a.line - b.line)
        .map(({ line, kind, cause }) => `${line} ${kind} ${cause}`),
    ).toEqual(
      [
        /^3 refused .*Excel/,
        /^4 refused .*Excel/,
        /^5 warning .*000/,
        /^6 refused .*cost/,
        /^7 refused .*hash_scheme/,
        /^8 refused salt/,
        /^9 refused .*question marks/,
        /^11 conflict/,
      ].map(expect.stringMatching),
    );
    expect(result.output).not.toMatch(/Marke|110105|\$2b\$/);
    expect(Boolean(await account('good'))).toBe(flags === '');
  },
);

test('after kill -9, a second run completes the import, with every record whole', async () => {
  const path = fileOf([
    HEADER,
    ...times(6000, (index) => `bulk${index},Name ${index},${index}0001,${BCRYPT},,`),
  ]);
  const stored = () =>
    store.count('users', "accounts JOIN identities ON user_id = id WHERE username LIKE 'bulk%'");
  const first = store.launch(`import users ${path}`);
  await eventually(async () => expect(await stored()).toBeGreaterThan(0));
  await first.signal('SIGKILL');
  const second = await importing(path);
  expect([second.status, second.imported > 0, second.skipped > 0, await stored()]).toEqual([
    0,
    true,
    true,
    6000,
  ]);
  expect(await importing(path)).toMatchObject({ status: 0, skipped: 6000 });
});

test('the export holds every user, masked, and no cell that Excel would compute or mangle', async () => {
  await register({ username: '=HYPERLINK("x")', name: '@home' });
  for (const username of ['007', 'a;=1+1']) await register({ username });
  const { stdout } = await store.cli('export users');
  expect(stdout).toMatch(/^\uFEFFid,username,name,idcard,hasQueryPassword,createdAt\r\n/);
  const rows = parse(stdout, { columns: true, bom: true });
  expect(rows).toHaveLength(await store.count('users', 'accounts'));
  expect(rows.flatMap(Object.values).filter((cell) => /(^|;)[=+@-]/.test(cell))).toEqual([]);
  expect(rows).toContainEqual(expect.objectContaining({ username: "'007", name: '朱*' }));
  const lines = (await store.cli('export users --format jsonl')).stdout
    .trimEnd()
    .split('\n')
    .map((line) => JSON.parse(line));
  expect(lines.map(({ id }) => id)).toEqual(rows.map(({ id }) => id));
  expect(lines).toContainEqual(
    expect.objectContaining({ username: '=HYPERLINK("x")', name: '@****' }),
  );
});

test('a separate user service imports through its cipher service', async () => {
  const split = await startUserService('two services', { inProcess: false });
  expect((await split.command(`import users ${sample('users-with-hashes.csv')}`)).imported).toBe(6);
  expect(outcome(await split.tryLogin('salted', 'Abcd1234'))).toBe('200');
});
