import { InProcessStore } from '../../../support/in-process';
import { appendFileSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { JournalDatabase } from '../../../../src/cipher/erasure/journal/journal-database';
import { JournalFolder } from '../../../../src/cipher/erasure/journal/journal-folder';
import { JournalLines } from '../../../../src/cipher/erasure/journal/journal-line';
import { TrustedClock } from '../../../../src/cipher/erasure/trusted-clock';
import { Database } from '../../../../src/common/database/database';
import { snapshot } from '../../../app/backup/snapshot';
import { outcome } from '../../../support/http';
import { eventually, freePort, temporaryFolder, times } from '../../../support/resources';
import { TRAIL_TABLE } from '../../../support/store';
import { startProxy } from '../../../support/tcp-proxy';

// The journal is in a database of the server under test, or with SQLite in a folder. The store is
// embedded either way, since that is quick to make and to put back.

const hasServer = DIALECT !== 'sqlite';
const DAY = 86_400_000;
let store, token, server, api, place;

async function newPlace() {
  if (!hasServer) return { url: join(temporaryFolder(), 'journal') };
  const owner = await InProcessStore.create();
  return { owner, url: owner.url('keys'), sql: (...args) => owner.sql('keys', ...args) };
}

async function begin(journal, more) {
  const env = { FIELDKEY_ERASURE_JOURNAL: journal, ...more };
  store = await InProcessStore.create({ dialect: 'sqlite', env });
  token = await store.client('app');
  await start();
}

async function start() {
  server = await store.serve({ only: 'cipher', scheduled: false });
  api = server.as(token);
}

async function restart(putBack) {
  await server.stop();
  putBack?.();
  await start();
}

const seal = (...subjects) => api.encryptAll(subjects.map((subject) => ({ data: 'x', subject })));
const shred = async (subject) => outcome(await api.post('/shred', { subject }));
const states = async (sealed) =>
  (await api.decryptAll(sealed)).map(({ data, error }) => data ?? error.code);
const warnings = () => server.logs().filter(({ level }) => level >= 40);
const withJournal = (url) => ({ env: { FIELDKEY_ERASURE_JOURNAL: url } });

async function failure(args, options) {
  const { status, stderr } = await store.cli(args, options);
  expect(status).toBe(1);
  return stderr;
}

beforeEach(async () => (place = await newPlace()));
afterEach(() => jest.restoreAllMocks());

test('a prune takes whole days before the given one, never today, and leaves no warning', async () => {
  await begin(place.url);
  const sealed = await seal('3', '2', '0');
  const putBack = await snapshot(store, 'keys');
  for (const age of [3, 2, 0]) {
    const stamp = { time: Date.now() - age * DAY, isProvisional: false };
    jest.spyOn(TrustedClock.prototype, 'stamp').mockReturnValue(stamp);
    await shred(`${age}`);
  }
  jest.restoreAllMocks();
  const prune = (time) => store.json(`erasure prune-journal --before ${new Date(time).toJSON()}`);
  expect(await prune(Date.now() - 2 * DAY)).toMatchObject({ files: 1 });
  expect(await prune(Date.now() + 9 * DAY)).toMatchObject({ files: 1 });
  expect(await store.count('keys', 'journal_cursors')).toBe(1);
  if (hasServer)
    expect(await place.sql('SELECT DISTINCT file FROM journal_chunks')).toHaveLength(1);
  await restart();
  expect(warnings()).toEqual([]);
  await restart(putBack);
  expect(await states(sealed)).toEqual(['x', 'x', 'key_destroyed']);
});

test("a move keeps the journal's id and the store's position, also if it was cut short", async () => {
  const folder = temporaryFolder();
  await begin(folder);
  const sealed = await seal('before', 'between', 'after', 'kept');
  await seal(...times(1000, () => 'many'));
  const putBack = await snapshot(store, 'keys');
  for (const subject of ['many', 'before']) await shred(subject);
  const move = `erasure move-journal --to ${place.url}`;
  expect(await failure(move)).toMatch(/is in use; stop the service first/);
  await server.stop();

  const { prototype } = hasServer ? JournalDatabase : JournalFolder;
  jest.spyOn(prototype, 'createId').mockRejectedValueOnce(new Error('crash'));
  await failure(move);
  expect(await failure('erasure list', withJournal(place.url))).toMatch(/has lost its journal-id/);
  await start();
  await shred('between');
  await server.stop();
  const [file] = readdirSync(folder).filter((name) => name.endsWith('.jsonl'));
  appendFileSync(join(folder, file), '{"torn\0');
  const position = () =>
    store.sql('keys', 'SELECT file, entries, journal_id FROM journal_cursors, erasure_state');
  const before = await position();
  expect(await store.json(move)).toMatchObject({ files: 2 });
  for (const args of ['erasure list', 'erasure accept-journal-loss'])
    expect(await failure(args)).toMatch(/has been moved away/);

  store.env.FIELDKEY_ERASURE_JOURNAL = place.url;
  await start();
  expect([await position(), warnings()]).toEqual([before, []]);
  await shred('after');
  await restart(putBack);
  expect(await states(sealed)).toEqual([...times(3, () => 'key_destroyed'), 'x']);

  await server.stop();
  expect(await failure(move)).toMatch(/is in .* already/);
  const foreign = temporaryFolder();
  writeFileSync(join(foreign, 'journal-id'), 'another');
  expect(await failure(`erasure move-journal --to ${foreign}`)).toMatch(/holds another erasure/);
  expect(await store.json(`erasure move-journal --to ${folder}`)).toMatchObject({ files: 3 });
  await store.json('erasure list', withJournal(folder));
});

test('a mistyped URL is not taken for a folder, and its password is not shown', async () => {
  store = await InProcessStore.create({ dialect: 'sqlite' });
  for (const url of [
    'postgress://me:hunter2@127.0.0.1/journal',
    'mysql:/me:hunter2@127.0.0.1/journal',
    '"mysql://me:hunter2@127.0.0.1/journal"',
    'me:hunter2@127.0.0.1/journal',
    'host=127.0.0.1 password=hunter2',
    'sqlite:journal.db',
  ])
    expect(await failure('migrate', withJournal(url))).toMatch(
      /^fieldkey: FIELDKEY_ERASURE_JOURNAL (is not valid|cannot be an SQLite file)(?!.*hunter2)/,
    );
  expect(readdirSync(store.folder)).toEqual([]);
});

(hasServer ? describe : describe.skip)('in a database', () => {
  test('no snapshot revives a key, whichever instance shredded it, or failed to commit', async () => {
    await begin(place.url);
    const sealed = await seal('a', 'b', 'failed', 'kept');
    const putBack = await snapshot(store, 'keys');
    const other = await store.serve({ only: 'cipher', scheduled: false });
    await Promise.all([shred('a'), other.as(token).ok('POST', '/shred', { subject: 'b' })]);
    await other.stop();
    const allow = await store.refuse('keys', 'INSERT', TRAIL_TABLE);
    expect(await shred('failed')).not.toBe('200');
    await allow();
    await server.runTasks('apply the erasure journal');
    const expected = [...times(3, () => 'key_destroyed'), 'x'];
    expect(await states(sealed)).toEqual(expected);
    await restart(putBack);
    expect(await states(sealed)).toEqual(expected);
    const parse = jest.spyOn(JournalLines.prototype, 'parse');
    await restart();
    expect(parse).not.toHaveBeenCalled();
  });

  test('an edited or removed row stops the start, though the store has applied it', async () => {
    await begin(place.url);
    await seal('a', 'b');
    for (const subject of ['a', 'b']) await shred(subject);
    const [first, last] = await place.sql('SELECT * FROM journal_chunks ORDER BY starts_at');
    const edited = Buffer.from(first.bytes.toString().replace('"app"', '"apq"'));
    for (const [chunks, fault] of [
      [[{ ...first, bytes: edited }, last], /line 1 of the erasure journal .* was edited/],
      [[last], /line 1 .* was edited/],
      [[first], /has lost its last lines/],
      [[], /has lost its last lines/],
    ]) {
      await place.sql('DELETE FROM journal_chunks');
      for (const chunk of chunks)
        await place.sql('INSERT INTO journal_chunks VALUES (?, ?, ?)', Object.values(chunk));
      expect(await failure('erasure list')).toMatch(fault);
    }
  });

  test("an empty database or another store's is not the journal, until the loss is accepted", async () => {
    await begin(place.url);
    await store.json('backup a.tar');
    const stranger = await InProcessStore.create({ dialect: 'sqlite', ...withJournal(place.url) });
    expect((await stranger.cli('migrate')).stderr).toMatch(/journal of another store/);
    await seal('a');
    await place.sql('DELETE FROM journal_identity');
    expect(await shred('a')).toBe('503 unavailable');
    await server.stop();
    for (const args of ['erasure list', 'restore a.tar --force'])
      expect(await failure(args)).toMatch(/is empty; .*accept-journal-loss/);
    expect(await store.json('erasure accept-journal-loss')).toEqual({ accepted: true });
    await start();
    expect(await shred('a')).toBe('200');
    await server.stop();
    expect(await failure('restore a.tar --force')).toMatch(/holds another erasure journal/);
    await store.json('restore a.tar --force --accept-journal-loss');
  });

  test('a shred gets 503 while the server is cut off or an answer is lost, and the rest goes on', async () => {
    const proxy = await startProxy(place.owner.port);
    await begin(place.owner.url('keys', [proxy.port]));
    const sealed = await seal('cut off', 'unanswered', 'later');
    const putBack = await snapshot(store, 'keys');
    proxy.hold();
    expect(await shred('cut off')).toBe('503 unavailable');
    expect(await states([sealed[0], ...(await seal('new'))])).toEqual(['x', 'x']);
    proxy.release({ lose: true });
    await eventually(async () => expect(await shred('cut off')).toBe('200'));
    proxy.cutWhen = (text) => /COMMIT(?!TED)/.test(text) && 'after';
    expect(await shred('unanswered')).toBe('503 unavailable');
    proxy.cutWhen = undefined;
    await eventually(async () => expect(await shred('later')).toBe('200'));
    await restart(putBack);
    expect(await states(sealed)).toEqual(times(3, () => 'key_destroyed'));
  });

  test("a store's own database is refused, however it is spelt", async () => {
    store = place.owner;
    await store.json('migrate');
    const proxy = await startProxy(store.port);
    for (const [url, fault] of [
      [store.url('keys'), /which is a key database/],
      [store.url('keys', [proxy.port]), /which is a key database/],
      [store.url('users'), /which is a users database/],
    ])
      expect(await failure('erasure list', withJournal(url))).toMatch(fault);
    await expect(store.count('keys', 'journal_files')).rejects.toThrow();
  });

  test('the password is in no output, and durability is checked', async () => {
    const account = `u${place.owner.name}`;
    let url = place.url.replace('@', ':hunter2@');
    if (DIALECT === 'mysql') {
      await place.sql(`CREATE USER ${account}@'127.0.0.1' IDENTIFIED BY 'hunter2';
        GRANT ALL ON ${place.owner.name}_keys.* TO ${account}@'127.0.0.1'`);
      url = url.replace('root', account);
    }
    const file = join(temporaryFolder(), 'url');
    writeFileSync(file, url);
    jest.spyOn(Database.prototype, 'durabilityWarnings').mockResolvedValue(['not durable']);
    await begin('', { FIELDKEY_ERASURE_JOURNAL_FILE: file });
    const described = url.replace(/\/\/.*@/, '//');
    expect(warnings()).toContainEqual(
      expect.objectContaining({ database: described, msg: 'not durable' }),
    );
    expect((await store.json('erasure status')).journal).toBe(described);
    const outputs = [server.stdout, await store.cli('erasure status')];
    for (const wrong of [`${url}_absent`, url.replace(/:\d+\//, `:${await freePort()}/`)]) {
      writeFileSync(file, wrong);
      // A process of its own, which must end although its start failed.
      const { status, stderr } = await store.launch('erasure list').finished;
      expect([status, stderr]).toEqual([
        1,
        expect.stringMatching(/cannot use the erasure journal/),
      ]);
      outputs.push(stderr);
    }
    expect(JSON.stringify(outputs)).not.toContain('hunter2');
  });
});
