import { Injectable } from '@nestjs/common';
import { type EntityManager, LessThan, LessThanOrEqual, MoreThanOrEqual } from 'typeorm';
import { MINUTE } from '../../common/base/time';
import { insertOrAdd, KeysDatabase } from '../../common/database/database';
import { ActivityCount, ActivityCursor } from './activity.entities';
import { horizon, MINUTES_KEPT_MS } from './ranges';

const ROWS_PER_STATEMENT = 100;

/**
 * Counts change only together with their chain's cursor, and only if that is where the caller saw
 * it. So each entry counts once, whatever other instances, a kill or a restore do.
 */
@Injectable()
export class CountStore {
  constructor(private readonly database: KeysDatabase) {}

  /** Returns a lookup. */
  async cursors(): Promise<(chainId: Buffer) => ActivityCursor> {
    const rows = await this.database.query<ActivityCursor[]>(
      'SELECT chain_id AS chainId, pruned_seq AS prunedSeq, counted_seq AS countedSeq FROM activity_cursors',
    );
    const byChain = new Map(rows.map((row) => [row.chainId.toString('hex'), row]));
    return (chainId) => byChain.get(chainId.toString('hex')) ?? startOf(chainId);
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
    const shown = { ...pruned, startedAt: MoreThanOrEqual(horizon()) };
    return this.database.atomically(async (manager) => {
      const startsOver = await manager.existsBy(ActivityCount, shown);
      const countedSeq = startsOver ? prunedSeq : Math.max(prunedSeq, seen.countedSeq);
      if (await move(manager, seen, { prunedSeq, countedSeq }))
        await manager.delete(ActivityCount, startsOver ? { chainId } : pruned);
    });
  }

  async dropOldMinutes(): Promise<void> {
    const old = { spanMs: MINUTE, startedAt: LessThan(Date.now() - MINUTES_KEPT_MS) };
    const { manager } = this.database;
    if (await manager.existsBy(ActivityCount, old)) await manager.delete(ActivityCount, old);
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
