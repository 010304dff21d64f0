import type { Insert } from '../../common/database/database';
import type { AuditEntry } from './audit.entities';
import { packBlock, runsOf } from './block';
import { indexRowsOf } from './block-index';

const COLUMNS = [
  'chain_id',
  'seq',
  'entry_count',
  'occurred_at',
  'namespace',
  'mac',
  'texts',
  'entries',
];

/** The rows that store the entries of one commit. */
export function insertsOfEntries(entries: AuditEntry[]): Insert[] {
  const runs = [...runsOf(entries)];
  const blocks = runs.map((run) => {
    const { chainId, seq, entryCount, occurredAt, namespace, mac, texts, entries } = packBlock(run);
    return [chainId, seq, entryCount, occurredAt, namespace, mac, texts, entries];
  });
  const index = runs.flatMap(indexRowsOf).map((id) => [id]);
  return [
    { table: 'audit_blocks', columns: COLUMNS, rows: blocks },
    // Another block of the same millisecond may have the same row, which then serves both.
    { table: 'audit_index', columns: ['id'], rows: index, skipsDuplicates: true },
  ].filter(({ rows }) => rows.length > 0);
}
