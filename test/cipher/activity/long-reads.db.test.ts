import { randomBytes } from 'node:crypto';
import * as blocks from '../../../src/cipher/audit/block';
import { Keyring } from '../../../src/cipher/keyring/keyring';
import { InProcessStore } from '../../support/in-process';
import { eventually, times } from '../../support/resources';
import { writeHistory } from './history';

const SUBJECT = 'customer/7';
const ENTRIES = 12_000;

let store, server, api;

beforeAll(async () => {
  store = await InProcessStore.create();
  const token = await store.client('app');
  server = await store.serve({ scheduled: false });
  api = server.as(token);
  const subjectHash = server.app.get(Keyring).hashSubject('app', SUBJECT);
  // A third of the entries share one millisecond, as those of one large shred do.
  const commits = [4000, ...times(80, () => 100)].map((count, at) => ({
    at: Date.now() - 60_000 + at,
    count,
    subjectHash,
    cipherId: Buffer.alloc(16, 1),
    reason: `commit ${at}`,
  }));
  await writeHistory(server.app, commits);
});

afterEach(() => jest.restoreAllMocks());

/** The most entries that `work` decodes within one turn of the event loop, and how many in all. */
async function decodedBy(work) {
  const tally = { total: 0, most: 0 };
  let inThisTurn = 0;
  for (const name of ['unpackBlock', 'countWordings']) {
    const real = blocks[name];
    jest.spyOn(blocks, name).mockImplementation((block) => {
      const count = block.entries.length / 38;
      tally.total += count;
      tally.most = Math.max(tally.most, (inThisTurn += count));
      return real(block);
    });
  }
  let next;
  const turn = () => {
    inThisTurn = 0;
    next = setImmediate(turn);
  };
  turn();
  await work().finally(() => clearImmediate(next));
  return tally;
}

const chart = () =>
  eventually(async () => {
    const { isCounting } = await api.ok('POST', '/audit/activity', { range: 'month' });
    expect(isCounting).toBe(false);
  });
const search = (query) => api.ok('POST', '/audit/search', query);

test.each([
  ["a subject's record", () => api.ok('POST', '/subjects/record', { subject: SUBJECT })],
  ['a search by subject', () => search({ subject: SUBJECT, operation: 'shred' })],
  ['a search by kind', () => search({ kind: 'erasures' })],
  ['a search by client', () => api.audit({ client: 'nobody' })],
  ['eight searches at once', () => Promise.all(times(8, () => api.audit({ client: 'nobody' })))],
  ['the first chart', chart],
])('%s decodes a long trail a little at a time', async (_name, work) => {
  const { total, most } = await decodedBy(work);
  expect(total).toBeGreaterThanOrEqual(ENTRIES);
  expect(most).toBeLessThanOrEqual(3000);
});

test('pages of a subject lose and repeat nothing where one millisecond has many blocks', async () => {
  const counts = new Map();
  for (let cursor; cursor !== null;) {
    const page = await search({ subject: SUBJECT, limit: 950, cursor });
    for (const { reason } of page.items) counts.set(reason, (counts.get(reason) ?? 0) + 1);
    cursor = page.nextCursor;
  }
  expect([...counts].reverse()).toEqual(times(81, (at) => [`commit ${at}`, at ? 100 : 4000]));
  expect(await search({ subject: SUBJECT, operation: 'shred' })).toEqual({
    items: [],
    nextCursor: null,
  });
});

test('a record with many different reads is streamed, and is the same document', async () => {
  const [subject, at] = ['much read', Date.now() - 1000];
  const subjectHash = server.app.get(Keyring).hashSubject('app', subject);
  const reasons = times(600, (n) => `${n} "因"`.padEnd(400, '\\'));
  await writeHistory(
    server.app,
    reasons.map((reason) => ({ at, subjectHash, reason })),
  );
  const { headers, body } = await api.post('/subjects/record', { subject });
  expect(headers).toMatchObject({ 'transfer-encoding': 'chunked', 'cache-control': 'no-store' });
  expect(body.reads.map(({ reason }) => reason)).toEqual(reasons.toReversed());
  const short = await api.ok('POST', '/subjects/record', { subject: 'nobody' });
  expect(Object.keys(body)).toEqual(Object.keys(short));
  expect(body.erasure).toEqual(short.erasure);
});

if (globalThis.DIALECT === 'sqlite')
  test('no statement that may walk over many rows runs on the event loop', async () => {
    await api.encryptAll(times(3, () => ({ data: 'x', subject: SUBJECT })));
    await store.sql(
      'keys',
      `INSERT INTO audit_entries (chain_id, seq, occurred_at, namespace, client, operation, outcome, request_id, mac)
      VALUES (?, 1, 1000, 'app', 'first-release', 'decrypt', 'ok', 'r', ?)`,
      [randomBytes(8), randomBytes(32)],
    );
    const onEventLoop = jest.spyOn(server.app.stores.keys, 'read');

    const { erasure } = await api.ok('POST', '/subjects/record', { subject: SUBJECT });
    expect(erasure.liveKeys).toBe(3);
    expect((await api.ok('POST', '/subjects/keys', { subject: SUBJECT })).items).toHaveLength(3);
    expect(await api.audit({ client: 'first-release' })).toHaveLength(1);
    await chart();

    const statements = onEventLoop.mock.calls.map(([sql]) => sql);
    expect(statements).not.toEqual([]);
    expect(statements.filter((sql) => /record_keys|OFFSET|GROUP BY/.test(sql))).toEqual([]);
  });
