import { openApplication } from '../../support/application';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ShredReplay } from '../../../src/app/backup/shred-replay';
import { TrailExport } from '../../../src/app/backup/trail-export';
import { TrailPruner } from '../../../src/cipher/audit/trail-pruner';
import { CipherService } from '../../../src/cipher/cipher.service';
import { SharedCommit } from '../../../src/cipher/commit/shared-commit';
import { Namespaces } from '../../../src/cipher/erasure/namespaces';
import { Shredder } from '../../../src/cipher/erasure/shredder';
import { WaitingShreds } from '../../../src/cipher/erasure/waiting-shreds';
import { InProcessStore } from '../../support/in-process';
import { sleep } from '../../support/resources';
import { TRAIL_TABLE } from '../../support/store';
import { snapshot } from './snapshot';

const origin = { namespace: 'app', client: 'app', requestId: 'test' };
const [DELETED, SLANDERED] = ['1', '2'].map(
  (digit) => `0000000${digit}-0000-4000-8000-000000000000`,
);
const SUBJECTS = ['first', 'second', 'undone', 'kept'];
const exported = {};
let store, restored, sealed, putBack;

/** What `audit export` prints, from a process of its own. */
async function exportFrom(from = -Infinity, onUnrecorded?) {
  const app = await openApplication(store);
  let text = '';
  const own = { ...origin, requestId: `export-${Object.keys(exported).length}` };
  for await (const chunk of app.get(TrailExport).lines(own, from, onUnrecorded)) text += chunk;
  await app.close();
  return text.split(/(?<=\n)/);
}

async function moment() {
  await sleep(3);
  const now = Date.now();
  await sleep(3);
  return now;
}

function replay(lines, options = {}, eraseUser = async () => false) {
  const path = join(store.folder, 'export.jsonl');
  writeFileSync(path, lines.join(''));
  return restored.get(ShredReplay).replay(path, origin, eraseUser, options);
}

const states = async () =>
  (await restored.get(CipherService).decrypt(origin, sealed)).map(
    (result) => result.code ?? result,
  );

beforeAll(async () => {
  store = await InProcessStore.create();
  const first = await openApplication(store);
  const users = { ...origin, namespace: 'users' };
  sealed = await first.get(CipherService).encrypt(
    origin,
    SUBJECTS.map((subject) => ({ data: subject, subject })),
  );
  await first.get(CipherService).encrypt(
    users,
    [DELETED, SLANDERED].map((subject) => ({ data: 'x', subject })),
  );
  const beforeBackup = await moment();
  putBack = await snapshot(store, 'keys');
  await first.get(Shredder).shred(origin, { subject: 'first' });
  await first.close();
  const beforeExport = await moment();
  exported.early = await exportFrom();

  const afterFirst = await moment();
  const second = await openApplication(store);
  await second.get(Shredder).shred(origin, { subject: 'second' });
  const afterSecond = await moment();
  await second.get(Shredder).shred(users, { subject: DELETED, reason: 'user deleted' });
  const report = (target) => ({ origin: users, operation: 'user.delete', outcome: 'ok', target });
  await second.get(SharedCommit).append([DELETED, SLANDERED].map(report));
  await second.get(Namespaces).set(origin, 'app', { undoWindowSeconds: 60 });
  await second.get(Shredder).shred(origin, { subject: 'undone' });
  exported.beforeUndo = await exportFrom();
  await second.get(WaitingShreds).undo(origin, 'app', { subject: 'undone' });

  // The first release put its export on record without a seal, and printed every chain in turn.
  await sleep(1000);
  const old = await openApplication(store);
  await old.get(SharedCommit).append([{ origin, operation: 'audit.export', outcome: 'ok' }]);
  await old.close();
  exported.whole = await exportFrom();
  exported.unsealed = exported.whole.slice(0, -1).filter((line) => !line.includes(' lines, sum '));
  exported.sinceBackup = await exportFrom(beforeBackup);
  exported.afterFirst = await exportFrom(afterFirst);
  exported.afterSecond = await exportFrom(afterSecond);
  const allow = await store.refuse('keys', 'INSERT', TRAIL_TABLE);
  exported.unrecorded = await exportFrom(-Infinity, () => (exported.warned = true));
  await allow();
  const target = `before ${new Date(beforeExport).toISOString()}`;
  await second
    .get(SharedCommit)
    .append([{ origin, operation: 'audit.prune', outcome: 'ok', target }]);
  await second.get(TrailPruner).prune(beforeExport);
  await second.close();
  exported.pruned = await exportFrom();
});

beforeEach(async () => {
  await restored?.close();
  putBack();
  restored = await openApplication(store);
});

test.each([
  'whole',
  'unsealed',
  'sinceBackup',
  'unrecorded',
  'early afterFirst',
  'pruned early',
  'unsealed whole',
])('replays "%s", and believes only the deletion whose keys were shredded', async (names) => {
  const erased = [];
  const lines = names.split(' ').flatMap((name) => exported[name]);
  const report = await replay(lines, {}, async (id) => erased.push(id) > 0);
  expect(await states()).toEqual(['key_destroyed', 'key_destroyed', 'undone', 'kept']);
  expect([erased, report.unproven, report.gap]).toEqual([[DELETED], 1, undefined]);
  expect(
    await store.count('keys', "record_keys WHERE namespace = 'users' AND destroyed_at IS NULL"),
  ).toBe(1);
});

test('refuses an export without any one line, or cut at any line or within one', async () => {
  const lines = exported.beforeUndo;
  const isEarlierExport = (part) => part.join('') === exported.early.join('');
  for (let at = 0; at < lines.length; at++) {
    await expect(replay(lines.toSpliced(at, 1))).rejects.toThrow(/incomplete.*--allow-gaps/);
    const head = lines.slice(0, at);
    if (at > 0 && !isEarlierExport(head)) await expect(replay(head)).rejects.toThrow(/incomplete/);
  }
  await expect(replay([lines.join('').slice(0, -30)])).rejects.toThrow(/tail is cut off/);
  expect(await states()).toEqual(SUBJECTS);
});

test('refuses a hole or a cut tail in an export of the first release', async () => {
  const at = exported.unsealed.findIndex((line) => line.includes('"user.delete"'));
  await expect(replay(exported.unsealed.toSpliced(at, 1))).rejects.toThrow(/lines are missing/);
  await expect(replay(exported.unsealed.slice(0, -1))).rejects.toThrow(/tail is cut off/);
});

test.each(['afterFirst', 'afterSecond', 'pruned', 'early afterSecond'])(
  'refuses the gap after the backup in "%s"',
  (names) =>
    expect(replay(names.split(' ').flatMap((name) => exported[name]))).rejects.toThrow(
      /gap after the backup/,
    ),
);

test('goes on knowingly, with what the export has', async () => {
  expect((await replay(exported.afterFirst, { allowGaps: true })).gap).toMatch(
    /gap after the backup/,
  );
  expect(await states()).toEqual(['first', 'key_destroyed', 'undone', 'kept']);
});

test('a shred that could be undone waits again, and an older export does not repeat an undone one', async () => {
  await replay(exported.beforeUndo);
  expect([(await states())[2], await store.count('keys', 'waiting_keys')]).toEqual([
    'key_destroyed',
    1,
  ]);
  await replay(exported.whole);
  await replay(exported.beforeUndo);
  expect((await states())[2]).toBe('undone');
});
