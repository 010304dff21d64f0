import type { Repository, SelectQueryBuilder } from 'typeorm';
import type { AuditEntry } from './audit.entities';

/** An entry's place in the order of a search. */
export type Position = Pick<AuditEntry, 'occurredAt' | 'chainId' | 'seq'>;

export type Condition = (entry: AuditEntry) => boolean;

export interface Search {
  namespace: string;
  /** Entries about any of these keys. */
  cipherIds?: Buffer[];
  subjectHash?: Buffer;
  client?: string;
  operations?: string[];
  /** Any further condition. No index helps with it. */
  accepts?: Condition;
  from?: number;
  /** Only entries older than this. */
  before?: Position;
  limit: number;
}

export interface Found {
  /** Newest first. One more than the limit shows that there are more. */
  entries: AuditEntry[];
  /** Set if the search gave up, having looked at nothing older than this. */
  stoppedAt?: Position;
}

/** How many entries one page may look through for filters that have no index. */
export const SCAN_WINDOW = 100_000;

export function newestFirst(a: Position, b: Position): number {
  return b.occurredAt - a.occurredAt || b.chainId.compare(a.chainId) || b.seq - a.seq;
}

/** Older than every entry of that millisecond. */
export function startOf(occurredAt: number): Position {
  return { occurredAt, chainId: Buffer.alloc(8), seq: 0 };
}

/** Both tables of the trail call these columns the same. */
export function newestBefore<Row extends Position>(
  table: Repository<Row>,
  { from, before }: Search,
): SelectQueryBuilder<Row> {
  const builder = table
    .createQueryBuilder('entry')
    .orderBy({ 'entry.occurredAt': 'DESC', 'entry.chainId': 'DESC', 'entry.seq': 'DESC' });
  if (from !== undefined) builder.andWhere('entry.occurredAt >= :from', { from });
  if (!before) return builder;
  const { occurredAt, chainId, seq } = before;
  return builder.andWhere(
    `entry.occurredAt <= :occurredAt AND (entry.occurredAt < :occurredAt
      OR entry.chainId < :chainId OR (entry.chainId = :chainId AND entry.seq < :seq))`,
    { occurredAt, chainId, seq },
  );
}
