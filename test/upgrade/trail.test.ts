import {
  expectCaughtUp,
  frozenJson,
  releasedStore,
  RELEASES,
  restoredStore,
  storesOf,
  unpacked,
} from './released';

const linesOf = (text) => text.trimEnd().split('\n');

async function searchInPages(api, query) {
  const found = [];
  for (let page = {}; ;) {
    const parameters = new URLSearchParams({ ...query, ...page, limit: 7 });
    const { items, nextCursor } = await api.ok('GET', `/audit?${parameters}`);
    found.push(...items);
    if (nextCursor === null) return found;
    page = { cursor: nextCursor };
  }
}

describe.each(storesOf(RELEASES))('a trail that %s wrote on %s', (release, database) => {
  const frozen = frozenJson(release, database);
  let store, lines;

  const verify = () => store.json('audit verify --heads heads.log');

  async function exportOldLines() {
    const { status, stdout } = await store.cli('audit export');
    expect(status).toBe(0);
    return linesOf(stdout).filter((line) => JSON.parse(line).time <= frozen.frozenAt);
  }

  beforeAll(async () => {
    store = await releasedStore(release, database);
    lines = linesOf(unpacked(store, 'audit.jsonl'));
  });

  test('verifies against the heads that it logged', async () => {
    const chains = new Set(unpacked(store, 'heads.log').match(/\b[0-9a-f]{16}(?=:\d+:)/g));
    const verdict = await verify();
    expect(verdict).toMatchObject({ ok: true, faults: [], heads: chains.size });
    expect(verdict.entries).toBeGreaterThanOrEqual(lines.length);
  });

  test('does not verify against a head beyond its end', async () => {
    const { chain, seq, mac } = JSON.parse(lines.at(-1));
    const { stdout } = await store.cli(`audit verify --json --head ${chain}:${seq + 1}:${mac}`);
    expect(JSON.parse(stdout).faults).toEqual([{ chain, seq: seq + 1, problem: 'removed' }]);
  });

  test('exports the same lines', async () => {
    expect(await exportOldLines()).toEqual(lines);
  });

  test('gives the same answers to GET /audit', async () => {
    const server = await store.serve();
    for (const { as, query, items } of JSON.parse(unpacked(store, 'searches.json'))) {
      const found = await searchInPages(server.as(frozen.tokens[as]), query);
      expect({ query, items: found }).toEqual({ query, items });
    }
    await server.stop();
  });

  test('can be pruned further, and still verifies', async () => {
    const timeOf = (line) => JSON.parse(line).time;
    const before = lines.map(timeOf).sort()[lines.length >> 1];
    const kept = lines.filter((line) => timeOf(line) >= before);
    const { pruned } = await store.json(`audit prune --before ${before}`);
    expect(pruned).toBe(lines.length - kept.length);
    expect(await exportOldLines()).toEqual(kept);
    expect((await verify()).ok).toBe(true);
  });

  test('carries its erasures over a restore of its backup, and nothing else is lost', async () => {
    const auditExport = 'audit.jsonl';
    const { store: restored, replayed } = await restoredStore(release, database, { auditExport });
    expect(replayed).toEqual(
      frozen.replayed ?? { shredded: frozen.destroyedAfterBackup.length, usersErased: 1 },
    );
    await expectCaughtUp(await restored.serve(), frozen);
    expect((await restored.json('audit verify')).ok).toBe(true);
  });
});
