import { InProcessStore } from '../../support/in-process';
import { randomBytes } from 'node:crypto';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import * as rows from '../../../src/app/copy/rows';
import { Database } from '../../../src/common/database/database';
import { outcome } from '../../support/http';
import { temporaryFolder, times } from '../../support/resources';
import { IDENTITY, PASSWORD } from '../../support/user-service';

const SIDES = ['keys', 'users'];
const BOOKKEEPING = ['migration_lock', 'migrations', 'sqlite_sequence'];
const urlOf = (store, side) =>
  store.env[`FIELDKEY_${side.toUpperCase()}_DB_URL`] ?? `sqlite:${store.path(`${side}.db`)}`;
const command = (target, sides = SIDES) =>
  `store copy ${sides.map((side) => `--${side}-to ${urlOf(target, side)}`).join(' ')}`;

/** Empty databases, with the settings that open a copy of `source`. */
async function targetFor(source, dialect = DIALECT) {
  const { FIELDKEY_ERASURE_JOURNAL = '', FIELDKEY_ROOT_KEY: key } = source.env;
  const FIELDKEY_ROOT_KEY = key ?? readFileSync(source.path('root.key'), 'utf8');
  return InProcessStore.create({ dialect, env: { FIELDKEY_ERASURE_JOURNAL, FIELDKEY_ROOT_KEY } });
}

async function newSource(dialect = 'sqlite') {
  const source = await InProcessStore.create({ dialect });
  await source.json('migrate');
  return { source, target: await targetFor(source) };
}

async function failure(store, args, options) {
  const { status, stderr } = await store.cli(args, options);
  expect(status).toBe(1);
  return stderr;
}

/** Runs `work` once, when the copy has just filled this table. */
function afterCopyOf(name, work) {
  const { copyRows } = rows;
  const spy = jest.spyOn(rows, 'copyRows').mockImplementation(async (table, ...more) => {
    const digest = await copyRows(table, ...more);
    if (table.name !== name) return digest;
    spy.mockRestore();
    await work();
    return digest;
  });
}

const crash = () => Promise.reject(new Error('crash'));

afterEach(() => jest.restoreAllMocks());

test('everything survives a copy there and back', async () => {
  const env = { FIELDKEY_ERASURE_JOURNAL: join(temporaryFolder(), 'journal') };
  const first = await InProcessStore.running({ dialect: 'sqlite', env });
  const { store: source, token } = first;
  let { api, server } = first;
  const subjects = ['kept', 'destroyed', 'waiting'];
  const sealed = await api.encryptAll(subjects.map((subject) => ({ data: subject, subject })));
  await api.ok('POST', '/shred', { subject: 'destroyed', reason: '𠮷田 \'"\\' });
  await source.json('namespace set app --undo-window 1h');
  await server.runTasks('refresh namespaces');
  await api.ok('POST', '/shred', { subject: 'waiting' });
  const login = { username: 'Ann', password: PASSWORD };
  const user = await api.ok('POST', '/users', { ...login, ...IDENTITY });
  const { accessToken } = await server.as().ok('POST', '/auth/login', login);
  await server.stop();
  // Several pages under a key of six columns, whose texts each database may sort in its own way.
  const names = ['a', 'B', 'a-b', 'ab', 'é', '𠮷', '\uffee', 'a\0b', '\x01'];
  const counts = times(2500, (at) => [names[at % names.length], at % 50, `c${at}`]);
  await source.sql(
    'keys',
    `INSERT INTO activity_counts VALUES ${counts.map(() => "(1, ?, ?, ?, 'k', x'00', 1, 1)")}`,
    counts.flat(),
  );
  const cursors = await source.sql('keys', 'SELECT * FROM journal_cursors');
  expect(cursors).toHaveLength(1);

  const there = await targetFor(source);
  const { status, stdout, stderr } = await source.cli(command(there));
  expect([status, stderr]).toEqual([0, expect.stringMatching(/100%.* rows copied or checked/)]);
  expect(stdout).toMatch(/still holds keys, and later shreds will not reach them/);
  expect(stdout).toContain(`opens only with ${source.path('root.key')}`);
  const back = await targetFor(there, 'sqlite');
  const { copied } = await there.json(command(back));

  for (const { store: side, tables, warnings } of copied) {
    const made = await back.sql(side, "SELECT name FROM sqlite_master WHERE type = 'table'");
    expect([...Object.keys(tables), ...BOOKKEEPING].sort()).toEqual(
      made.map(({ name }) => name).sort(),
    );
    expect(warnings).toEqual([]);
  }
  const allCounts = 'SELECT * FROM activity_counts WHERE span_ms = 1';
  expect(await back.sql('keys', allCounts)).toEqual(await source.sql('keys', allCounts));
  for (const store of [there, back]) {
    expect(await store.sql('keys', 'SELECT * FROM journal_cursors')).toEqual(cursors);
    api = (server = await store.serve({ scheduled: false })).as(token);
    const states = (await api.decryptAll(sealed)).map(({ data, error }) => data ?? error.code);
    expect(states).toEqual(['kept', 'key_destroyed', 'key_destroyed']);
    expect(outcome(await server.as().post('/auth/login', login))).toBe('200');
    expect(outcome(await server.as(accessToken).get(`/users/${user.id}`))).toBe('200');
    const revealed = await api.ok('POST', `/users/${user.id}/reveal`, { reason: 'a test' });
    expect(revealed).toMatchObject(IDENTITY);
    expect(await store.json('audit verify')).toMatchObject({ ok: true });
    expect((await store.json('erasure list')).waiting).toHaveLength(1);
  }
  await back.json('erasure undo --namespace app --subject waiting');
  expect((await api.decrypt(sealed[2])).body.data).toBe('waiting');
  expect((await back.cli('audit export')).stdout).toContain('"store.copy"');
});

test('a half-made copy is refused, and a second run finishes it from the source as it is now', async () => {
  const { source, target } = await newSource();
  await source.client('early');
  const ids = times(2100, () => randomBytes(16));
  const pairs = ids.map((id, at) => [at % 2 ? id : ids[0], at]);
  await source.sql(
    'keys',
    `INSERT INTO undone_shreds VALUES ${ids.map(() => '(?,?)')}`,
    pairs.flat(),
  );
  afterCopyOf('accounts', crash);
  await failure(source, command(target));
  const unfinished = /is a copy that has not finished/;
  await expect(target.serve()).rejects.toThrow(unfinished);
  const keysAsBefore = { env: { FIELDKEY_USERS_DB_URL: urlOf(target, 'users') } };
  expect(await failure(source, 'admin list', keysAsBefore)).toMatch(unfinished);
  const backup = DIALECT === 'sqlite' ? ['backup a.tar'] : [];
  for (const args of ['admin list', 'client list', ...backup])
    expect(await failure(target, args)).toMatch(unfinished);

  await source.sql('keys', 'DELETE FROM clients');
  await source.sql('keys', 'DELETE FROM undone_shreds WHERE destroy_at > 0');
  await source.client('late');
  await source.json(command(target));
  expect(await target.sql('keys', 'SELECT name FROM clients')).toEqual([{ name: 'late' }]);
  expect(await target.count('keys', 'undone_shreds')).toBe(1);
  await target.json('migrate');
  expect(await failure(source, command(target))).toMatch(/is not empty/);
});

test('a run that stopped between finishing its two targets is finished too', async () => {
  const { source, target } = await newSource();
  const { query } = Database.prototype;
  let drops = 0;
  jest.spyOn(Database.prototype, 'query').mockImplementation(function (sql, ...more) {
    return sql === 'DROP TABLE unfinished_copy' && ++drops === 2
      ? crash()
      : query.call(this, sql, ...more);
  });
  await failure(source, command(target));
  await target.sql('users', "INSERT INTO pending_shreds VALUES ('own', 'u', NULL, NULL)");
  expect(await failure(source, command(target))).toMatch(/is not empty; give --users-to/);
  await target.sql('users', 'DELETE FROM pending_shreds');
  await source.json(command(target));
  await target.json('migrate');
});

test('a source in use is refused, even an idle one, and so is one that changes meanwhile', async () => {
  const { source, target } = await newSource(DIALECT);
  const server = await source.serve();
  expect(await failure(source, command(target))).toMatch(/is in use; stop the service first/);
  await server.stop();
  afterCopyOf('erasure_state', () =>
    source.sql('keys', 'UPDATE erasure_state SET final_before = 1'),
  );
  expect(await failure(source, command(target, ['keys']))).toMatch(
    /is still being written: its table erasure_state changed/,
  );
  expect(await failure(target, 'client list')).toMatch(/has not finished/);
});

test('a copy that differs, or a row that the target refuses, is no success', async () => {
  const { source, target } = await newSource();
  const copy = command(target, ['keys']);
  afterCopyOf('keyring_keys', () => target.sql('keys', 'UPDATE keyring_keys SET created_at = 1'));
  expect(await failure(source, copy)).toMatch(/table keyring_keys in .* differs/);

  for (const name of ['a', 'b']) await source.client(name);
  const allow = await target.refuse('keys', 'INSERT', 'clients');
  expect(await failure(source, copy)).toMatch(/refuses the row of clients with name = "a"/);
  await allow();
  if (DIALECT !== 'mysql') return;
  await source.sql('keys', "UPDATE clients SET scopes = ? WHERE name = 'b'", ['é'.repeat(256)]);
  const refusal = await failure(source, copy);
  expect(refusal).toMatch(/name = "b" .* its scopes is longer than 255/);
  expect(refusal).not.toContain('é');
});

test('either store moves alone, also from a separate user service', async () => {
  const { source, target } = await newSource();
  await source.json('admin create root --password-stdin', { input: `${PASSWORD}\n` });
  await source.sql('users', 'CREATE TABLE theirs (id INT)');
  const cipher = await source.serve({ only: 'cipher' });
  const env = await source.userServiceEnv(cipher.url);
  expect(await failure(source, command(target), { env })).toMatch(/belong to another service/);
  const file = join(source.folder, 'url');
  writeFileSync(file, `${urlOf(target, 'users')}\n`);
  const { copied } = await source.json(`store copy --users-to @${file}`, { env });
  expect(copied).toMatchObject([{ store: 'users', tables: { accounts: 1 } }]);
  expect(copied[0].warnings).toContain("the table theirs is not fieldkey's, and was not copied");
  await cipher.stop();
  await source.json(command(target, ['keys']));
  expect((await target.cli('admin list')).stdout).toContain('root');
});

test('wrong targets and sources are refused, and nothing is made', async () => {
  const { source, target } = await newSource();
  const [keys, users] = SIDES.map((side) => urlOf(target, side));
  for (const [flags, fault] of [
    ['', /give --keys-to, --users-to or both/],
    [` --keys-to ${keys} --users-to ${keys}`, /name the same database/],
    [` --keys-to ${urlOf(source, 'users')}`, /a database that the settings name too/],
    [
      ' --keys-to oracle://me:hunter2@127.0.0.1/x',
      /^fieldkey: --keys-to is not valid(?!.*hunter2)/,
    ],
  ])
    expect(await failure(source, `store copy${flags}`)).toMatch(fault);
  const spare = join(source.folder, 'spare.db');
  expect(await failure(target, `store copy --keys-to sqlite:${spare}`)).toMatch(
    /there is no .*store/,
  );
  if (DIALECT === 'sqlite') await target.json('migrate --only cipher');
  else await target.sql('keys', 'CREATE TABLE theirs (id INT)');
  expect(await failure(source, `store copy --keys-to sqlite:${spare} --users-to ${keys}`)).toMatch(
    /is not empty/,
  );
  expect(existsSync(spare)).toBe(false);
  expect((await source.cli('audit export')).stdout).not.toContain('store.copy');
  await source.json(`store copy --users-to ${users}`);
});
