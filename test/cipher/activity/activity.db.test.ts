import { openApplication } from '../../support/application';
import { Counter } from '../../../src/cipher/activity/counter';
import { TrailPruner } from '../../../src/cipher/audit/trail-pruner';
import { DAY, HOUR, MINUTE } from '../../../src/common/base/time';
import { snapshot } from '../../app/backup/snapshot';
import { outcome } from '../../support/http';
import { InProcessStore } from '../../support/in-process';
import { eventually, times } from '../../support/resources';
import { storeAsFormat1 } from '../../support/trail';
import { writeHistory } from './history';

const KINDS = ['reads', 'writes', 'refusals', 'erasures', 'other'];
const sum = (counts) => counts.reduce((total, count) => total + count, 0);
const ago = (ms) => Date.now() - ms;

let store, server, api, app;

beforeAll(async () => {
  ({ store, server, api } = await InProcessStore.running());
  app = await openApplication(store);
});

const chart = (body, caller = api) =>
  eventually(async () => {
    const answer = await caller.ok('POST', '/audit/activity', body);
    expect(answer.isCounting).toBe(false);
    return answer;
  });

/** Waits, since the newest entries may take a moment to be counted. */
const expectTotals = (client, range, expected, caller = api) =>
  eventually(async () => {
    const series = (await chart({ range }, caller)).clients.find((row) => row.client === client);
    const totals = KINDS.map((kind) => [kind, sum(series?.[kind] ?? [])]);
    expect(Object.fromEntries(totals.filter(([, total]) => total))).toEqual(expected);
  });

test('entries of format 1 count as those of format 2 do', async () => {
  const commits = [{ at: ago(MINUTE), client: 'released', count: 1100 }];
  const chain = await writeHistory(app, [
    ...commits,
    { ...commits[0], count: 2, outcome: 'forbidden' },
  ]);
  await storeAsFormat1(store, chain.toString('hex'));
  await writeHistory(app, commits);
  await expectTotals('released', 'hour', { reads: 2200, refusals: 2 });
});

test('each entry is of one kind, and is seen in its own namespace alone', async () => {
  const shop = server.as(
    await store.client('shop', 'encrypt,decrypt,shred,audit', '--namespace shop'),
  );
  const sealed = await shop.encryptAll(times(5, () => ({ data: 'x', subject: 'ann' })));
  await shop.decryptAll([...sealed.slice(0, 3), { ...sealed[0], aad: 'wrong' }]);
  await shop.post('/blind-index', { index: 'i', values: ['x'] });
  await shop.ok('POST', '/subjects/keys', { subject: 'ann' });
  await shop.ok('POST', '/shred', { cipherIds: [sealed[0].cipherId] });
  const totals = { writes: 5, reads: 3, refusals: 2, erasures: 1, other: 1 };
  for (const range of ['hour', 'day', 'month']) await expectTotals('shop', range, totals, shop);
  for (const kind of KINDS) {
    const { items } = await shop.ok('POST', '/audit/search', { kind, client: 'shop' });
    expect([kind, items.length]).toEqual([kind, totals[kind]]);
  }

  await expectTotals('shop', 'day', {});
  expect((await api.ok('POST', '/audit/search', { subject: 'ann' })).items).toEqual([]);
  const { erasure, reads } = await api.ok('POST', '/subjects/record', { subject: 'ann' });
  expect([erasure.liveKeys, erasure.destroyedKeys, reads]).toEqual([0, 0, []]);
});

test('the routes need the scope audit, and name a bad field', async () => {
  const reader = server.as(await store.client('reader', 'decrypt,shred'));
  for (const [path, body, field] of [
    ['/audit/activity', { range: 'constructor' }, 'range'],
    ['/audit/activity', { range: 'day', utcOffsetHours: 5.5 }, 'utcOffsetHours'],
    ['/audit/search', { kind: 'all' }, 'kind'],
    ['/audit/search', { namespace: 'shop' }, 'namespace'],
    ['/subjects/record', { subject: ' ' }, 'subject'],
  ]) {
    expect(outcome(await reader.post(path, body))).toBe('403 forbidden');
    expect((await api.post(path, body)).body).toMatchObject({ status: 400, field });
  }
});

test("an entry is in the bar of its time, and days begin at the caller's midnight", async () => {
  const moments = [40 * DAY, 20 * DAY, 5 * HOUR, 30 * MINUTE].map(ago);
  await writeHistory(
    app,
    moments.map((at) => ({ at, client: 'timed' })),
  );
  for (const [range, length, shown] of [
    ['hour', 60, 1],
    ['day', 24, 2],
    ['month', 30, 3],
  ]) {
    await expectTotals('timed', range, { reads: shown });
    const { from, to, stepSeconds, clients } = await chart({ range, utcOffsetHours: 8 });
    const barOf = (at) => Math.floor((at - Date.parse(from)) / 1000 / stepSeconds);
    const expected = times(length, (bar) => moments.filter((at) => barOf(at) === bar).length);
    expect(clients.find(({ client }) => client === 'timed').reads).toEqual(expected);
    if (range === 'month') expect(to).toMatch(/T16:00:00.000Z$/);
  }
});

test('instances that count at once, one of them killed, count each entry once', async () => {
  const doomed = await store.serve();
  const rivals = [app, await openApplication(store)];
  await writeHistory(
    app,
    times(3500, (at) => ({ at: ago(HOUR) + at, client: 'raced', count: 2 })),
  );
  await Promise.all([
    ...rivals.map((rival) => rival.get(Counter).catchUp(60_000)),
    doomed.as(api.token).post('/audit/activity', { range: 'day' }).then(doomed.kill),
    api.post('/audit/activity', { range: 'day' }),
  ]);
  await expectTotals('raced', 'day', { reads: 7000 });
});

test('while counts cannot be stored the chart says so, and loses none', async () => {
  const allow = await store.refuse('keys', 'INSERT', 'activity_counts');
  await writeHistory(app, [{ at: ago(MINUTE), client: 'held', count: 7 }]);
  const fresh = await store.serve();
  const answer = await fresh.as(api.token).ok('POST', '/audit/activity', { range: 'hour' });
  expect(answer.isCounting).toBe(true);
  await allow();
  await expectTotals('held', 'hour', { reads: 7 }, fresh.as(api.token));
  await fresh.stop();
});

test('the pages of one kind hold each of its entries once', async () => {
  const commits = times(40, (at) => [
    { at: ago(HOUR) + 2 * at, client: 'paged', outcome: 'forbidden', reason: `${at}` },
    { at: ago(HOUR) + 2 * at + 1, client: 'paged', count: at === 20 ? 2500 : 3 },
  ]);
  await writeHistory(app, commits.flat());
  const reasons = [];
  let cursor;
  do {
    const body = { client: 'paged', kind: 'refusals', limit: 7, cursor };
    const { items, nextCursor } = await api.ok('POST', '/audit/search', body);
    expect(items.length).toBeLessThanOrEqual(7);
    reasons.push(...items.map(({ reason }) => reason));
    cursor = nextCursor;
  } while (cursor);
  expect(reasons).toEqual(times(40, (at) => `${39 - at}`));
});

test("a subject's record follows each step of an erasure, and claims no step early", async () => {
  const bank = server.as(await store.client('bank', undefined, '--namespace bank'));
  const record = () => bank.ok('POST', '/subjects/record', { subject: 'bo' });
  const none = { liveKeys: 0, waitingKeys: 0, destroyedKeys: 0, isFinal: false };
  expect((await record()).erasure).toEqual({ ...none, waitingUntil: null, destroyedAt: null });

  const sealed = await bank.encryptAll(times(3, () => ({ data: 'x', subject: 'bo' })));
  await bank.decryptAll(
    [0, 1, 1].map((at) => ({ ...sealed[at], actor: 'eve', reason: 'a claim' })),
  );
  await bank.decrypt(sealed[2], { aad: 'wrong' });
  expect((await record()).reads).toMatchObject([
    { actor: null, outcome: 'decryption_failed', count: 1, cipherId: sealed[2].cipherId },
    { client: 'bank', actor: 'eve', reason: 'a claim', outcome: 'ok', count: 3, keys: 2 },
  ]);

  await bank.ok('POST', '/shred', { cipherIds: [sealed[0].cipherId] });
  expect((await record()).erasure).toMatchObject({ ...none, liveKeys: 2, destroyedKeys: 1 });
  const finalBefore = () =>
    store.sql('keys', 'UPDATE erasure_state SET final_before = ?', [Date.now()]);
  await finalBefore();

  await store.json('namespace set bank --undo-window 1h');
  await bank.ok('POST', '/shred', { subject: 'bo' });
  const { erasure } = await record();
  expect(erasure).toMatchObject({ liveKeys: 0, waitingKeys: 2, destroyedKeys: 1, isFinal: true });
  expect(Date.parse(erasure.waitingUntil)).toBeGreaterThan(Date.now() + 50 * MINUTE);

  await store.sql('keys', 'UPDATE waiting_keys SET destroy_at = ?', [Date.now()]);
  await eventually(async () =>
    expect((await record()).erasure).toMatchObject({ ...none, destroyedKeys: 3 }),
  );
  await finalBefore();
  expect((await record()).erasure).toMatchObject({ ...none, destroyedKeys: 3, isFinal: true });
});

test('a long past is skipped, and a prune takes its entries out of the counts', async () => {
  const pruneAt = ago(3 * DAY);
  await writeHistory(app, [
    { at: ago(60 * DAY), client: 'pruned', count: 50_500 },
    { at: ago(10 * DAY), client: 'pruned', count: 100 },
    { at: pruneAt - 1, client: 'pruned', count: 20 },
    { at: pruneAt, client: 'pruned', count: 3 },
  ]);
  await expectTotals('pruned', 'month', { reads: 123 });
  await app.get(TrailPruner).prune(ago(50 * DAY));
  await app.get(Counter).catchUp(60_000);
  await expectTotals('pruned', 'month', { reads: 123 });
  expect(await store.count('keys', 'activity_counts WHERE started_at < ?', [ago(50 * DAY)])).toBe(
    0,
  );
  await app.get(TrailPruner).prune(pruneAt);
  await expectTotals('pruned', 'month', { reads: 3 });
});

test('after a restore, the counts are those of the restored trail', async () => {
  const own = await InProcessStore.running();
  const write = (caller, count) => caller.encryptAll(times(count, () => ({ data: 'x' })));
  await write(own.api, 3);
  await expectTotals('app', 'hour', { writes: 3 }, own.api);
  await write(own.api, 2);
  const putBack = await snapshot(own.store, 'keys');
  await write(own.api, 40);
  await expectTotals('app', 'hour', { writes: 45 }, own.api);
  await own.server.stop();
  putBack();
  const restored = (await own.store.serve()).as(own.token);
  await write(restored, 1);
  await expectTotals('app', 'hour', { writes: 6 }, restored);
});
