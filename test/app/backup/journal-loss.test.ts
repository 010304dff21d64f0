import { cpSync, existsSync, mkdirSync, readdirSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { outcome } from '../../support/http';
import { temporaryFolder } from '../../support/resources';
import { Store } from '../../support/store';

const ADVICE = /accept-journal-loss/;
let store, token, journal, sealed;

async function decrypts() {
  const server = await store.serve();
  const answer = outcome(await server.as(token).decrypt(sealed));
  await server.stop();
  return answer === '200';
}

beforeEach(async () => {
  journal = join(temporaryFolder(), 'journal');
  const running = await Store.running({ env: { FIELDKEY_ERASURE_JOURNAL: journal } });
  ({ store, token } = running);
  sealed = await running.api.encrypt('x', { subject: 'ann' });
  await store.json('backup before.tar');
  await running.api.ok('POST', '/shred', { subject: 'ann' });
  await running.server.stop();
  renameSync(journal, `${journal}.away`);
});

test.each([
  ['absent', () => {}],
  ['empty', () => mkdirSync(journal)],
  ['another one', async () => (await Store.create({ env: store.env })).client('stranger')],
])('a journal that is %s stops a start and a restore, until it is back', async (_, replace) => {
  await replace();
  const contents = () => existsSync(journal) && readdirSync(journal);
  const before = contents();
  await expect(store.serve()).rejects.toThrow(ADVICE);
  await expect(store.json('restore before.tar --force')).rejects.toThrow(ADVICE);
  expect(contents()).toEqual(before);
  rmSync(journal, { recursive: true, force: true });
  cpSync(`${journal}.away`, journal, { recursive: true });
  expect((await store.cli('restore before.tar --force')).stdout).toContain('Applied the erasure');
  expect(await decrypts()).toBe(false);
});

test('once its loss is accepted the store starts, and an earlier backup still needs the flag', async () => {
  expect(await store.json('erasure accept-journal-loss')).toEqual({ accepted: true });
  expect(await store.json('erasure accept-journal-loss')).toEqual({ accepted: false });
  expect(await decrypts()).toBe(false);
  await expect(store.json('restore before.tar --force')).rejects.toThrow(/another erasure journal/);
  const { stdout } = await store.cli('restore before.tar --force --accept-journal-loss');
  expect(stdout).not.toContain('Applied');
  expect(stdout).toMatch(/erased after that is back[^]*undoes 1 erasure/);
  expect(await decrypts()).toBe(true);
});

test('a restore makes no journal, even for a backup that knows none', async () => {
  await store.sql('keys', 'UPDATE erasure_state SET journal_id = NULL');
  await store.sql('keys', 'DELETE FROM journal_cursors');
  await store.json('backup older.tar', { env: { FIELDKEY_ERASURE_JOURNAL: '' } });
  await expect(store.json('restore older.tar --force')).rejects.toThrow(ADVICE);
});

test('unsetting it on purpose works, with a warning', async () => {
  store.env.FIELDKEY_ERASURE_JOURNAL = '';
  const { status, stderr } = await store.cli('restore before.tar --force');
  expect([status, stderr]).toEqual([0, expect.stringContaining('JOURNAL is not set')]);
  expect(await decrypts()).toBe(true);
});

test('a running server writes nothing to the mount point of a disk that has gone', async () => {
  renameSync(`${journal}.away`, journal);
  const api = (await store.serve()).as(token);
  renameSync(journal, `${journal}.away`);
  mkdirSync(journal);
  expect(outcome(await api.post('/shred', { subject: 'bob' }))).toBe('503 unavailable');
  expect(readdirSync(journal)).toEqual([]);
});
