import fc from 'fast-check';
import { InProcessStore } from '../../support/in-process';
import { times } from '../../support/resources';
import { exportedLines, finishChain, storeAsFormat1 } from '../../support/trail';

const SUBJECTS = ['ann', 'bob', 'cy'];
const ACTORS = ['eve', 'eve ', 'Eve'];
const FIELDS = [
  'time',
  'client',
  'actor',
  'reason',
  'operation',
  'cipherId',
  'target',
  'outcome',
  'requestId',
];

let store, api, auditor, trail;
const values = [];

// Two instances at once and two namespaces. One instance's chain is then stored as format 1.
beforeAll(async () => {
  store = await InProcessStore.create();
  const tokens = [
    await store.client('app'),
    await store.client('second', undefined, '--namespace app'),
  ];
  const stranger = await store.client('stranger');
  const servers = await Promise.all(times(2, () => store.serve()));
  const work = async (worker) => {
    const server = servers[worker % 2];
    const caller = server.as(tokens[(worker >> 1) % 2]);
    for (let round = 0; round < 12; round++) {
      const subject = [...SUBJECTS, undefined][(worker + round) % 4];
      const items = times(round === 5 ? 130 : 1 + (round % 3), () => ({ data: 'x', subject }));
      const [sealed] = await Promise.all([
        caller.encryptAll(items),
        server.as(stranger).encrypt('x', { subject }),
      ]);
      values.push(...sealed.map((value) => ({ ...value, subject })));
      const read = [values[0], sealed[0]].map(({ cipherId, cipherText }) => ({
        cipherId,
        cipherText,
        reason: `"${round}"\n`,
        actor: ACTORS[round % 3],
      }));
      await caller.decryptAll(read);
    }
  };
  await Promise.all(times(4, work));
  api = servers[0].as(tokens[0]);
  await api.ok('POST', '/shred', { subject: 'cy' });
  await storeAsFormat1(store, await finishChain(servers[1]));
  const place = ({ time, chain, seq }) => `${time} ${chain} ${String(seq).padStart(9, '0')}`;
  // Its searches by subject are recorded, so its own entries are left out of the comparison.
  auditor = servers[0].as(await store.client('auditor', 'audit', '--namespace app'));
  trail = (await exportedLines(store))
    .filter(({ namespace }) => namespace === 'app')
    .sort((a, b) => (place(a) < place(b) ? 1 : -1));
});

async function allPages(query) {
  const items = [];
  for (let cursor = ''; cursor !== null;) {
    const page = await auditor.ok('GET', `/audit?${new URLSearchParams({ ...query, cursor })}`);
    items.push(...page.items.filter(({ client }) => client !== 'auditor'));
    cursor = page.nextCursor;
    if (cursor !== null) expect(page.items).toHaveLength(query.limit);
  }
  return items;
}

test('any search gives what the export has, in order, across both formats', async () => {
  const hashOf = (subject) => {
    const { cipherId } = values.find((value) => value.subject === subject);
    return trail.findLast((line) => line.cipherId === cipherId).subjectHash;
  };
  const anyTime = fc.constantFrom(...trail.map(({ time }) => time));
  const query = fc.record(
    {
      cipherId: fc.oneof(
        fc.constant(values[0].cipherId),
        fc.constantFrom(...values.map(({ cipherId }) => cipherId)),
      ),
      subject: fc.constantFrom(...SUBJECTS),
      client: fc.constantFrom('app', 'second'),
      actor: fc.constantFrom(...ACTORS),
      operation: fc.constantFrom('decrypt', 'encrypt,shred'),
      from: anyTime,
      to: anyTime,
    },
    { requiredKeys: [] },
  );
  // Most combinations of many filters match nothing, so each search takes two at the most.
  const twoFilters = query.chain((all) =>
    fc.subarray(Object.entries(all), { maxLength: Math.min(2, Object.keys(all).length) }),
  );
  let found = 0;
  const property = fc.asyncProperty(
    twoFilters,
    fc.constantFrom(37, 100, 1000),
    async (filters, limit) => {
      const {
        cipherId,
        subject,
        client,
        actor,
        operation,
        from = '',
        to = '9',
      } = Object.fromEntries(filters);
      const subjectHash = subject && hashOf(subject);
      const expected = trail.filter(
        (line) =>
          Object.entries({ cipherId, subjectHash, client, actor }).every(
            ([name, value]) => !value || line[name] === value,
          ) &&
          (operation?.split(',').includes(line.operation) ?? true) &&
          line.time >= from &&
          line.time < to,
      );
      found += expected.length;
      expect(await allPages({ ...Object.fromEntries(filters), limit })).toEqual(
        expected.map((line) => Object.fromEntries(FIELDS.map((name) => [name, line[name]]))),
      );
    },
  );
  await fc.assert(property, { seed: 20_261_220, numRuns: 80, endOnFailure: true });
  expect(found).toBeGreaterThan(trail.length);
});

test('a search by key or subject reads only the blocks that the index names', async () => {
  const { cipherId } = await api.encrypt('x', { subject: 'dee' });
  const found = () => Promise.all([api.audit({ cipherId }), api.audit({ subject: 'dee' })]);
  expect((await found()).flat()).toHaveLength(2);
  await store.sql('keys', 'DELETE FROM audit_index');
  expect((await found()).flat()).toEqual([]);
});

test('a rare operation is found behind more entries than one page may scan', async () => {
  await api.post('/blind-index', { index: 'rare', values: [] });
  await api.encryptAll(times(100, () => ({ data: 'x' })));
  const digits = `(${times(11, (digit) => `SELECT ${digit} AS n`).join(' UNION ')})`;
  await store.sql(
    'keys',
    `INSERT INTO audit_blocks SELECT X'ffffffffffffffff', (a.n * 121 + b.n * 11 + c.n) * 100, entry_count,
      occurred_at + 1 + a.n, namespace, mac, texts, entries
    FROM (SELECT * FROM audit_blocks WHERE entry_count = 100 ORDER BY occurred_at DESC LIMIT 1) last,
      ${digits} a, ${digits} b, ${digits} c`,
  );
  const first = await api.ok('GET', '/audit?operation=blind-index');
  const second = await api.ok('GET', `/audit?operation=blind-index&cursor=${first.nextCursor}`);
  expect([first.items, second]).toMatchObject([
    [],
    { items: [{ target: 'rare' }], nextCursor: null },
  ]);
});
