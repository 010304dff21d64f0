import { Injectable } from '@nestjs/common';
import { KeysDatabase } from '../../common/database/database';
import { nextTurn } from '../../common/scheduling/next-turn';
import type { AuditBlock, AuditEntry } from '../audit/audit.entities';
import { countWordings } from '../audit/block';
import { oldestChartTime } from './ranges';
import type { Tally } from './tally';

/** A page takes a few milliseconds, unless its entries have long texts. So it is read in parts. */
const PARTS_PER_PAGE = 6;
const TABLES = {
  audit_entries: { columns: 'client, operation, outcome, reason, target', size: '1', part: 170 },
  audit_blocks: { columns: 'texts, entries', size: 'entry_count', part: 25 },
};
const HEADS_PAGE = 64;
const SKIP_ENTRIES = 50_000;

/** The last entry of a chain in one of the trail's two tables. */
export interface Head {
  table: keyof typeof TABLES;
  chainId: Buffer;
  lastSeq: number;
}

type Row = (AuditEntry | AuditBlock) & { lastSeq: number };

/** Reads the trail for counting: in plain SQL, and without checking it. */
@Injectable()
export class TrailScan {
  constructor(private readonly database: KeysDatabase) {}

  /** The newest chain first, and each chain's older entries first. */
  async heads(): Promise<Head[]> {
    const heads = [
      ...(await this.headsIn('audit_entries')),
      ...(await this.headsIn('audit_blocks')),
    ];
    return heads.sort((a, b) => b.chainId.compare(a.chainId) || a.lastSeq - b.lastSeq);
  }

  /** Adds one page to the tally, and returns how far the chain is then counted. */
  async countPage(head: Head, after: number, tally: Tally): Promise<number> {
    const { part } = TABLES[head.table];
    let last: Row | undefined;
    for (let parts = 0; parts < PARTS_PER_PAGE; parts++) {
      await nextTurn();
      const rows = await this.rowsAfter(head, last?.seq ?? after, part);
      for (const row of rows)
        if ('texts' in row)
          for (const { details, count } of countWordings(row)) tally.add(row, details, count);
        else tally.add(row, row, 1);
      last = rows.at(-1) ?? last;
      if (rows.length < part) break;
    }
    // A prune has taken the rest.
    if (!last) return head.lastSeq;
    // Skips ahead over entries that no chart shows, so that years of trail take no longer than a month.
    const [ahead] =
      last.occurredAt < oldestChartTime()
        ? await this.rowsAfter(head, after + SKIP_ENTRIES, 1)
        : [];
    const reached = ahead && ahead.occurredAt < oldestChartTime() ? ahead : last;
    return Math.max(reached.lastSeq, last.seq);
  }

  private rowsAfter({ table, chainId }: Head, after: number, limit: number): Promise<Row[]> {
    const { columns, size } = TABLES[table];
    return this.database.query<Row[]>(
      `SELECT seq, seq + ${size} - 1 AS lastSeq, occurred_at AS occurredAt, namespace, ${columns}
      FROM ${table} WHERE chain_id = ? AND seq > ? ORDER BY seq LIMIT ${limit}`,
      [chainId, after],
    );
  }

  // GROUP BY would make SQLite read the whole table. Here one query passes a long chain, or many short ones.
  private async headsIn(table: Head['table']): Promise<Head[]> {
    const heads: Head[] = [];
    for (;;) {
      const below = heads.slice(-1).map(({ chainId }) => chainId);
      const rows = await this.database.query<Head[]>(
        `SELECT chain_id AS chainId, seq + ${TABLES[table].size} - 1 AS lastSeq FROM ${table}
        ${below.length > 0 ? 'WHERE chain_id < ?' : ''}
        ORDER BY chain_id DESC, seq DESC LIMIT ${HEADS_PAGE}`,
        below,
      );
      for (const row of rows)
        if (!heads.at(-1)?.chainId.equals(row.chainId)) heads.push({ ...row, table });
      if (rows.length < HEADS_PAGE) return heads;
      await nextTurn();
    }
  }
}
