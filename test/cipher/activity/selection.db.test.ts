import fc from 'fast-check';
import { Counter } from '../../../src/cipher/activity/counter';
import { QUARTER } from '../../../src/cipher/activity/ranges';
import { Keyring } from '../../../src/cipher/keyring/keyring';
import { DAY, HOUR, MINUTE } from '../../../src/common/base/time';
import { InProcessStore } from '../../support/in-process';
import { times } from '../../support/resources';
import { writeHistory } from './history';

let store, server, api;

beforeAll(async () => {
  store = await InProcessStore.create();
  const token = await store.client('app');
  server = await store.serve({ scheduled: false });
  api = server.as(token);
});

const iso = (time) => new Date(time).toISOString();
const sum = (counts) => counts.reduce((total, count) => total + count, 0);
const rowOf = ({ clients }, name) => clients.find(({ client }) => client === name);

async function chart(body) {
  await server.app.get(Counter).catchUp(60_000);
  return api.ok('POST', '/audit/activity', body);
}

test('the bars and the totals of any selection are those of its entries, in any time zone', async () => {
  const now = Date.now();
  const subjectHash = server.app.get(Keyring).hashSubject('app', 'ann');
  const ages = [
    ...times(40, (n) => n * 211_111),
    ...times(60, (n) => n * 13 * MINUTE + 3 * HOUR),
    ...times(60, (n) => n * 17.03 * HOUR + DAY),
  ];
  const entries = ages.toReversed().map((age, n) => ({
    at: Math.floor(now - age),
    client: 'spread',
    actor: n % 3 ? 'eve' : null,
    subjectHash: n % 2 ? subjectHash : null,
  }));
  await writeHistory(server.app, entries);
  const time = fc.constantFrom(...entries.map(({ at }) => at));
  const property = fc.asyncProperty(
    fc.constantFrom('hour', 'day', 'month'),
    fc.constantFrom(0, 330, 345, -210),
    fc.record({ from: time, to: time }, { requiredKeys: [] }),
    fc.constantFrom({}, {}, {}, { actor: 'eve' }, { subject: 'ann', actor: 'eve' }),
    async (range, utcOffsetMinutes, period, filter) => {
      fc.pre(!(period.from >= period.to));
      const bounds = Object.fromEntries(Object.entries(period).map(([end, at]) => [end, iso(at)]));
      const answer = await chart({ range, utcOffsetMinutes, select: true, ...bounds, ...filter });
      const [start, stepMs] = [Date.parse(answer.from), answer.stepSeconds * 1000];
      expect((start + utcOffsetMinutes * MINUTE) % stepMs).toBe(0);
      const countIn = (from, to) =>
        entries.filter(
          ({ at, actor, subjectHash }) =>
            at >= from && at < to && (actor || !filter.actor) && (subjectHash || !filter.subject),
        ).length;
      const { reads } = rowOf(answer, 'spread');
      expect(reads).toEqual(
        reads.map((_, bar) => countIn(start + bar * stepMs, start + (bar + 1) * stepMs)),
      );
      const expected = countIn(period.from ?? (period.to ? 0 : start), period.to ?? Infinity);
      const { from, to, isComplete } = answer.selection;
      const body = { ...filter, client: 'spread', from, to, limit: 1000 };
      const { items } = await api.ok('POST', '/audit/search', body);
      const total = rowOf(answer.selection, 'spread')?.reads ?? 0;
      expect([total, items.length, isComplete]).toEqual([expected, expected, true]);
    },
  );
  await fc.assert(property, { seed: 20_261_225, numRuns: 24, endOnFailure: true });
  // As if an earlier release had done the counting.
  await store.sql('keys', 'DELETE FROM activity_counts WHERE span_ms = ?', [QUARTER]);
  await fc.assert(property, { seed: 20_261_226, numRuns: 6, endOnFailure: true });
});

test('a selection ends at its moment, and only who asks for one gets it', async () => {
  const commits = [Date.now(), Date.now() + 40_000].map((at) => ({ at, client: 'prompt' }));
  await writeHistory(server.app, commits);
  const answer = await chart({ range: 'day', select: true });
  expect(sum(rowOf(answer, 'prompt').reads)).toBe(1);
  expect(rowOf(answer.selection, 'prompt').reads).toBe(1);
  expect(await chart({ range: 'day' })).not.toHaveProperty('selection');
  for (const [body, field] of [
    [{ actor: 'eve' }, 'actor'],
    [{ select: true, from: '2030-01-02', to: '2030-01-02' }, 'to'],
  ])
    expect((await api.post('/audit/activity', { range: 'day', ...body })).body.field).toBe(field);
});

test('the chart counts sealed values one by one, and a lease as one read', async () => {
  const caller = server.as(
    await store.client('sealer', 'encrypt,decrypt,lease', '--namespace app'),
  );
  const items = ['a', 'a', 'a', 'b', 'b'].map((subject) => ({ data: 'x', subject }));
  const { results } = await caller.ok('POST', '/seal', { items });
  await caller.ok('POST', '/open', { items: results.slice(0, 4) });
  await caller.ok('POST', '/leases', { items: [{ subject: 'a' }] });
  for (const body of [{}, { select: true }, { select: true, operation: 'seal,open,lease' }]) {
    const { reads, writes, other } = rowOf(await chart({ range: 'hour', ...body }), 'sealer');
    expect([reads, writes, other].map(sum)).toEqual([5, 5, 0]);
  }
  const { items: listed } = await api.ok('POST', '/audit/search', {
    client: 'sealer',
    kind: 'reads',
  });
  expect(listed.map(({ operation }) => operation)).toEqual(['lease', 'open', 'open']);
});
