import { Injectable } from '@nestjs/common';
import { type EntityManager, LessThan, LessThanOrEqual, MoreThanOrEqual } from 'typeorm';
import { HOUR, MINUTE } from '../../common/base/time';
import { insertOrAdd, KeysDatabase } from '../../common/database/database';
import { nextTurn } from '../../common/scheduling/next-turn';
import type { AuditAnchor } from '../audit/audit.entities';
import { ActivityCount, ActivityCursor } from './activity.entities';
import type { Kind } from './kinds';
import { ceil, floor, MINUTES_KEPT_MS, oldestChartTime, type Period, QUARTER } from './ranges';

const ROWS_PER_STATEMENT = 100;
const CHAINS_PER_PAGE = 1000;

export interface Sum {
  client: string;
  kind: Kind;
  total: number;
}

type Anchor = Pick<AuditAnchor, 'chainId' | 'seq'>;

/**
 * Counts change in one transaction with their chain's cursor, and only if the cursor has not moved
 * since it was read. So each entry counts once, whatever other instances, a kill or a restore do.
 */
@Injectable()
export class CountStore {
  constructor(private readonly database: KeysDatabase) {}

  /** Reads every chain's cursor, and gives a function that looks one up. */
  async cursors(): Promise<(chainId: Buffer) => ActivityCursor> {
    const byChain = new Map<string, ActivityCursor>();
    const columns = 'pruned_seq AS prunedSeq, counted_seq AS countedSeq';
    for await (const row of this.rowsByChain<ActivityCursor>('activity_cursors', columns))
      byChain.set(row.chainId.toString('hex'), row);
    return (chainId) => byChain.get(chainId.toString('hex')) ?? startOf(chainId);
  }

  /** How far each chain is pruned. */
  async anchors(): Promise<Anchor[]> {
    const anchors: Anchor[] = [];
    for await (const row of this.rowsByChain<Anchor>('audit_anchors', 'seq')) anchors.push(row);
    return anchors;
  }

  async cursor(chainId: Buffer): Promise<ActivityCursor> {
    return (await this.database.manager.findOneBy(ActivityCursor, { chainId })) ?? startOf(chainId);
  }

  /** False if another instance was first. */
  add(seen: ActivityCursor, countedSeq: number, counts: ActivityCount[]): Promise<boolean> {
    return this.database.atomically(async (manager) => {
      if (!(await move(manager, seen, { countedSeq }))) return false;
      for (let at = 0; at < counts.length; at += ROWS_PER_STATEMENT)
        await increase(manager, counts.slice(at, at + ROWS_PER_STATEMENT));
      return true;
    });
  }

  /** Drops the counts of pruned entries. If a chart showed any, the chain is to be counted anew. */
  followPrune(seen: ActivityCursor, prunedSeq: number): Promise<void> {
    const { chainId } = seen;
    const pruned = { chainId, firstSeq: LessThanOrEqual(prunedSeq) };
    const shown = { ...pruned, startedAt: MoreThanOrEqual(oldestChartTime()) };
    return this.database.atomically(async (manager) => {
      const startsOver = await manager.existsBy(ActivityCount, shown);
      const countedSeq = startsOver ? prunedSeq : Math.max(prunedSeq, seen.countedSeq);
      if (await move(manager, seen, { prunedSeq, countedSeq }))
        await manager.delete(ActivityCount, startsOver ? { chainId } : pruned);
    });
  }

  async dropOldSpans(): Promise<void> {
    const { manager } = this.database;
    for (const old of [
      { spanMs: MINUTE, startedAt: LessThan(Date.now() - MINUTES_KEPT_MS) },
      { spanMs: QUARTER, startedAt: LessThan(oldestChartTime()) },
    ])
      if (await manager.existsBy(ActivityCount, old)) await manager.delete(ActivityCount, old);
  }

  /** The sums of the spans that start within the period. */
  async sums(namespace: string, spanMs: number, { from, to }: Period): Promise<Sum[]> {
    const sums = await this.database.slowRead((manager) =>
      manager.query<Sum[]>(
        `SELECT client, kind, SUM(entries) AS total FROM activity_counts
        WHERE span_ms = ? AND namespace = ? AND started_at >= ? AND started_at < ?
        GROUP BY client, kind`,
        [spanMs, namespace, from, to],
      ),
    );
    // MySQL gives a sum as text.
    return sums.map((sum) => ({ ...sum, total: Number(sum.total) }));
  }

  /** False where an earlier release, which stored no quarters, did some of the counting. */
  async hasQuarters(namespace: string, { from, to }: Period): Promise<boolean> {
    const [row] = await this.database.slowRead((manager) =>
      manager.query<{ missing: number | string | null }[]>(
        `SELECT SUM(CASE WHEN span_ms = ${HOUR} THEN entries ELSE -entries END) AS missing
        FROM activity_counts WHERE span_ms IN (${QUARTER}, ${HOUR})
        AND namespace = ? AND started_at >= ? AND started_at < ?`,
        [namespace, floor(from, HOUR), ceil(to, HOUR)],
      ),
    );
    return Number(row?.missing ?? 0) === 0;
  }

  /** Every command that is run starts a chain, so an old store has very many. */
  private async *rowsByChain<Row extends { chainId: Buffer }>(
    table: string,
    columns: string,
  ): AsyncGenerator<Row> {
    for (let after: Buffer | undefined = Buffer.alloc(0); after; await nextTurn()) {
      const rows: Row[] = await this.database.query<Row[]>(
        `SELECT chain_id AS chainId, ${columns} FROM ${table}
        WHERE chain_id > ? ORDER BY chain_id LIMIT ${CHAINS_PER_PAGE}`,
        [after],
      );
      yield* rows;
      after = rows[CHAINS_PER_PAGE - 1]?.chainId;
    }
  }
}

function startOf(chainId: Buffer): ActivityCursor {
  return { chainId, prunedSeq: 0, countedSeq: 0 };
}

async function move(
  manager: EntityManager,
  seen: ActivityCursor,
  to: Partial<ActivityCursor>,
): Promise<boolean> {
  if (seen.countedSeq === 0)
    await manager
      .createQueryBuilder()
      .insert()
      .into(ActivityCursor)
      .values(seen)
      .orIgnore()
      .execute();
  return (await manager.update(ActivityCursor, { ...seen }, to)).affected === 1;
}

async function increase(manager: EntityManager, counts: ActivityCount[]): Promise<void> {
  const rows = counts.map((count) => {
    const { spanMs, namespace, startedAt, client, kind, chainId, firstSeq, entries } = count;
    return [spanMs, namespace, startedAt, client, kind, chainId, firstSeq, entries];
  });
  const key = ['span_ms', 'namespace', 'started_at', 'client', 'kind', 'chain_id'];
  const columns = [...key, 'first_seq', 'entries'];
  await insertOrAdd(
    manager,
    { table: 'activity_counts', columns, rows },
    { key, counter: 'entries' },
  );
}
