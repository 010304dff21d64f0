import { Sweeper } from '../../../src/cipher/erasure/sweeper';
import { InProcessStore } from '../../support/in-process';
import { eventually, times } from '../../support/resources';

let store, server, api;

beforeAll(async () => {
  store = await InProcessStore.create();
  const token = await store.client('app', 'encrypt,decrypt,shred,audit,lease,hold');
  server = await store.serve({ scheduled: false });
  api = server.as(token);
});

const record = (subject, caller = api) =>
  caller.ok('POST', '/subjects/record', { subject, details: true });

test('it shows opened values, leases, and tries after the erasure, and so do the entries', async () => {
  const items = times(120, () => ({ data: 'x', subject: 'ann' }));
  const values = await api.encryptAll(items);
  const other = await api.encrypt('x', { subject: 'bob' });
  const { results } = await api.ok('POST', '/seal', { items: items.slice(0, 3) });
  await api.ok('POST', '/open', { items: results, actor: 'nurse' });
  const leased = await api.ok('POST', '/leases', { items: [{ subject: 'ann' }] });
  const [{ keyId }] = leased.results;
  for (const subject of ['ann', 'bob']) await api.ok('POST', '/shred', { subject });
  await api.decryptAll([values[0], values[119], other].map((one) => ({ ...one, actor: 'late' })));
  await api.ok('POST', '/open', { items: results.slice(0, 2) });
  await api.ok('POST', '/leases', { items: [{ keyId }] });

  expect((await record('ann')).reads).toMatchObject([
    { operation: 'lease', outcome: 'key_destroyed', count: 1 },
    { operation: 'open', outcome: 'key_destroyed', count: 2 },
    { operation: 'decrypt', outcome: 'key_destroyed', count: 2, keys: 2, actor: 'late' },
    { operation: 'lease', outcome: 'ok', count: 1, cipherId: keyId },
    { operation: 'open', outcome: 'ok', count: 3, keys: 1, actor: 'nurse' },
  ]);
  const operations = [];
  for (let cursor; cursor !== null;) {
    const page = await api.ok('POST', '/audit/search', { subject: 'ann', limit: 61, cursor });
    operations.push(...page.items.map(({ operation }) => operation));
    cursor = page.nextCursor;
  }
  expect(operations).toEqual([
    ...['lease', 'open', 'decrypt', 'decrypt'],
    ...times(121, () => 'shred'),
    ...['lease', 'open', 'seal'],
    ...times(120, () => 'encrypt'),
  ]);
  expect(await api.audit({ subject: 'ann', actor: 'late' })).toHaveLength(2);
  expect(await api.audit({ subject: 'ann', cipherId: other.cipherId })).toEqual([]);
  expect(await api.audit({ subject: 'ann', cipherId: values[0].cipherId })).toHaveLength(3);
});

test('it tells who asked for an erasure that was undone', async () => {
  const bank = server.as(await store.client('bank'));
  await store.json('namespace set bank --undo-window 1h');
  await bank.encryptAll(times(2, () => ({ data: 'x', subject: 'cy' })));
  await bank.ok('POST', '/shred', { subject: 'cy', actor: 'dpo', reason: 'request 12' });
  await store.json('erasure undo --namespace bank --subject cy');
  expect((await record('cy', bank)).details).toMatchObject({
    requested: { liveKeys: 2, waitingKeys: 0, destroyedKeys: 0 },
    history: [
      { operation: 'erasure.undo', client: '(cli)', keys: 2 },
      { operation: 'shred', actor: 'dpo', reason: 'request 12', keys: 2, undoneKeys: 2 },
    ],
  });
});

test('it tells expiry from erasure, before and after the key is destroyed', async () => {
  await api.encryptAll(
    [undefined, 1].map((ttlSeconds) => ({ data: 'x', subject: 'dee', ttlSeconds })),
  );
  const details = { requested: { liveKeys: 1, waitingKeys: 0, destroyedKeys: 0 }, expiredKeys: 1 };
  await eventually(async () => expect((await record('dee')).details).toMatchObject(details));
  await eventually(async () => {
    await server.app.get(Sweeper).sweepExpired();
    expect(await record('dee')).toMatchObject({
      erasure: { destroyedKeys: 1 },
      details: { ...details, history: [{ operation: 'expire', keys: 1 }] },
    });
  });
  expect(await api.ok('POST', '/subjects/record', { subject: 'dee' })).not.toHaveProperty(
    'details',
  );
});

test('it shows holds and closing, and a held key does not count as expired', async () => {
  const subject = 'fay';
  const { id } = await api.ok('POST', '/holds', { subject, reason: 'case 7' });
  await api.encrypt('x', { subject, ttlSeconds: 1 });
  await api.post('/shred', { subject, reason: 'too early' });
  await store.sql('keys', 'UPDATE record_keys SET expires_at = 1 WHERE expires_at IS NOT NULL');
  expect(await record(subject)).toMatchObject({
    erasure: { liveKeys: 1, waitingKeys: 0 },
    details: { expiredKeys: 0, holds: [{ id, reason: 'case 7' }], closedAt: null },
  });
  await api.ok('POST', '/holds/release', { id, reason: 'settled' });
  await api.ok('POST', '/shred', { subject, close: true });
  const { holds, closedAt, history } = (await record(subject)).details;
  expect([holds, closedAt]).toEqual([[], expect.stringMatching(/Z$/)]);
  expect(history.map(({ operation, outcome }) => `${operation} ${outcome}`).sort()).toEqual([
    ...['hold ok', 'hold.release ok', 'shred ok', 'shred subject_held', 'subject.close ok'],
  ]);
});

test('each look at a subject is recorded before it is answered, and other searches are not', async () => {
  const auditor = server.as(await store.client('nosy', 'audit', '--namespace app'));
  const subject = 'eve';
  const looks = [
    () => auditor.get(`/audit?subject=${subject}`),
    () => auditor.post('/audit/search', { subject }),
    () => auditor.post('/audit/activity', { range: 'hour', select: true, subject }),
    () => auditor.post('/subjects/record', { subject }),
  ];
  for (const look of looks) await look();
  await auditor.audit({ client: 'app' });
  const recorded = ['record', 'chart', 'entries', 'entries'].map((target) => ({
    ...{ client: 'nosy', operation: 'audit.search', outcome: 'ok', target },
  }));
  expect(await api.audit({ client: 'nosy' })).toMatchObject(recorded);
  expect(await api.audit({ subject, operation: 'audit.search' })).toMatchObject(recorded);
  expect(await api.audit({ subject })).toEqual([]);

  const allow = await store.refuse('keys', 'INSERT', 'audit_blocks');
  looks.push(() => auditor.post('/audit/exposure', { client: 'app' }));
  for (const look of looks) expect((await look()).status).toBe(503);
  await allow();
});
