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
  const blocks: Insert['rows'] = [];
  const index: Insert['rows'] = [];
  for (const run of runsOf(entries)) {
    const { chainId, seq, entryCount, occurredAt, namespace, mac, texts, entries } = packBlock(run);
    blocks.push([chainId, seq, entryCount, occurredAt, namespace, mac, texts, entries]);
    for (const id of indexRowsOf(run)) index.push([id]);
  }
  return [
    { table: 'audit_blocks', columns: COLUMNS, rows: blocks },
    // Another block of the same millisecond may have the same row, which then serves both.
    { table: 'audit_index', columns: ['id'], rows: index, skipsDuplicates: true },
  ].filter(({ rows }) => rows.length > 0);
}
