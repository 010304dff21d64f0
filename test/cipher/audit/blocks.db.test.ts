import { openApplication } from '../../support/application';
import { formatAuditLine, parseAuditLine } from '../../../src/cipher/audit/audit-line';
import { TrailPruner } from '../../../src/cipher/audit/trail-pruner';
import { TrailReader } from '../../../src/cipher/audit/trail-reader';
import { TrailVerifier } from '../../../src/cipher/audit/trail-verifier';
import { Keyring } from '../../../src/cipher/keyring/keyring';
import { InProcessStore } from '../../support/in-process';
import { sleep, times } from '../../support/resources';
import { finishChain } from '../../support/trail';

const ENTRY_BYTES = 38;

let store, app, chain, head, midpoint;

// One chain of 6,010 entries in blocks of 100, of which 6,000 are from before the midpoint.
beforeAll(async () => {
  const running = await InProcessStore.running();
  store = running.store;
  const encrypt = (count) =>
    running.api.encryptAll(times(count, (at) => ({ data: 'x', subject: `person ${at}` })));
  for (let batch = 0; batch < 6; batch++) await encrypt(1000);
  midpoint = await sleep(5).then(Date.now);
  await encrypt(10);
  chain = await finishChain(running.server);
  const [{ mac }] = await store.sql('keys', `SELECT mac FROM audit_blocks WHERE ${block(6001)}`);
  head = { chainId: Buffer.from(chain, 'hex'), seq: 6010, mac };
  app = await openApplication(store);
});

const own = () => `chain_id = X'${chain}'`;
const block = (seq) => `${own()} AND seq = ${seq}`;
const sql = (statement, values) => store.sql('keys', statement, values);

async function tampered(table, tamper, look) {
  await sql(`CREATE TABLE saved AS SELECT * FROM ${table}`);
  await tamper();
  try {
    return await look();
  } finally {
    await sql(`DELETE FROM ${table}`);
    await sql(`INSERT INTO ${table} SELECT * FROM saved`);
    await sql('DROP TABLE saved');
  }
}

async function faults(heads = []) {
  const verdict = await app.get(TrailVerifier).verify(heads);
  return verdict.faults.map(
    (fault) => `${fault.chain === chain ? fault.seq : fault.chain} ${fault.problem}`,
  );
}

const faultsAfter = (tamper, heads) => tampered('audit_blocks', tamper, () => faults(heads));

/** Changes the entries of the block that starts at 5,101, which is on the reader's second page. */
const changing = (change) => async () => {
  const [{ entries }] = await sql(`SELECT entries FROM audit_blocks WHERE ${block(5101)}`);
  const parts = times(100, (at) => entries.subarray(at * ENTRY_BYTES, (at + 1) * ENTRY_BYTES));
  change(parts);
  await sql(`UPDATE audit_blocks SET entries = ? WHERE ${block(5101)}`, [Buffer.concat(parts)]);
};
const setting = (assignment) => () =>
  sql(`UPDATE audit_blocks SET ${assignment} WHERE ${block(5101)}`);
const removing = (condition) => () =>
  sql(`DELETE FROM audit_blocks WHERE ${own()} AND ${condition}`);

test('an untouched trail passes', async () => expect(await faults([head])).toEqual([]));

test.each([
  ['a cipher id', changing((parts) => (parts[41][10] ^= 1)), '5142 edited or reordered'],
  ['a subject', changing((parts) => (parts[99][30] ^= 1)), '5200 edited or reordered'],
  [
    'the order',
    changing((parts) => parts.splice(5, 2, parts[6], parts[5])),
    '5106 edited or reordered',
  ],
  ['an entry taken out', changing((parts) => parts.splice(7, 1)), '5108 removed'],
  ['the last entry taken out', changing((parts) => parts.pop()), '5200 removed'],
  ['an entry added', changing((parts) => parts.push(parts[0])), '5201 edited or reordered'],
  ['the client', setting(`texts = REPLACE(texts, '"app"', '"app "')`), '5101 edited or reordered'],
  ['the time', setting('occurred_at = occurred_at + 1'), '5101 edited or reordered'],
  ['the namespace', setting('namespace = NULL'), '5101 edited or reordered'],
  ['the count', setting('entry_count = 99'), '5200 edited or reordered'],
  ['the MAC', setting("mac = X'00'"), '5200 edited or reordered'],
  ['texts that are no JSON', setting("texts = '{'"), '5101 removed'],
  ['an emptied block', setting("entries = X'', entry_count = 0"), '5101 edited or reordered'],
  ['the first block taken out', removing('seq = 1'), '1 removed'],
  ['a later block taken out', removing('seq = 5001'), '5001 removed'],
])('verify names the first bad entry: %s', async (_what, tamper, fault) => {
  expect(await faultsAfter(tamper)).toEqual([fault]);
});

test('heads expose a cut tail, a removed chain and a rewritten one', async () => {
  expect(await faultsAfter(removing('seq > 1400'))).toEqual([]);
  expect(await faultsAfter(removing('seq > 1400'), [head])).toEqual(['1401 removed']);
  expect(await faultsAfter(removing('seq > 0'), [head])).toEqual(['1 removed']);
  expect(await faults([{ ...head, seq: 6005 }])).toEqual(['6005 edited or reordered']);
});

test('verify notices rows taken out of the index', async () => {
  const [{ time }] = await sql(`SELECT occurred_at AS time FROM audit_blocks WHERE ${block(6001)}`);
  const hide = () =>
    sql(`DELETE FROM audit_index WHERE SUBSTR(id, 6) = X'${time.toString(16).padStart(12, '0')}'`);
  expect(await tampered('audit_index', hide, faults)).toEqual(['6001 hidden from searches']);
});

test('an export does not vouch for an edited entry', async () => {
  const refused = await tampered(
    'audit_blocks',
    changing((parts) => (parts[97][10] ^= 1)),
    async () => {
      const lines = [];
      for await (const page of app.get(TrailReader).pages(head.chainId))
        lines.push(...page.map(({ entry, previousMac }) => formatAuditLine(entry, previousMac)));
      return lines.filter((line) => !parseAuditLine(line, app.get(Keyring).auditKey));
    },
  );
  expect(refused.map((line) => JSON.parse(line).seq)).toEqual([5198, 5199, 5200]);
});

test('prune stops at tampering, takes the index along, and keeps the rest verifiable', async () => {
  const prune = (before) => app.get(TrailPruner).prune(before);
  const editFirst = () =>
    sql(`UPDATE audit_blocks SET texts = REPLACE(texts, 'ok', 'no') WHERE ${block(1)}`);
  await expect(tampered('audit_blocks', editFirst, () => prune(midpoint))).rejects.toThrow(
    /entry 1 of chain/,
  );
  await sql('DELETE FROM audit_blocks WHERE chain_id IN (SELECT chain_id FROM audit_anchors)');
  expect(await prune(midpoint)).toBeGreaterThanOrEqual(6000);
  expect(await app.get(TrailVerifier).verify([head])).toEqual({
    chains: 1,
    entries: 10,
    faults: [],
  });
  expect(await faultsAfter(removing('seq = 6001'), [head])).toEqual(['6001 removed']);
  await prune(Infinity);
  expect([await faults([head]), await store.count('keys', 'audit_index')]).toEqual([[], 0]);
});
