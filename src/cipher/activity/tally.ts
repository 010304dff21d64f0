import { HOUR, MINUTE } from '../../common/base/time';
import type { AuditEntry } from '../audit/audit.entities';
import type { ActivityCount } from './activity.entities';
import { kindOf } from './kinds';
import { MINUTES_KEPT_MS } from './ranges';

type Position = Pick<AuditEntry, 'seq' | 'occurredAt' | 'namespace'>;
type Details = Pick<AuditEntry, 'client' | 'operation' | 'outcome' | 'reason' | 'target'>;

/** Counts of consecutive entries of one chain, kept in memory until they are stored. */
export class Tally {
  private readonly minutes = new Map<string, ActivityCount>();
  private last?: ActivityCount;

  constructor(private readonly chainId: Buffer) {}

  get size(): number {
    return this.minutes.size;
  }

  /** Call in the order of the chain. */
  add({ seq, occurredAt, namespace }: Position, details: Details, entries: number): void {
    // No client can see an entry that concerns the whole store.
    if (namespace === null) return;
    const { client } = details;
    const [startedAt, kind] = [floor(occurredAt, MINUTE), kindOf(namespace, details)];
    const { last } = this;
    const isSameMinute = last?.startedAt === startedAt && last.namespace === namespace;
    if (isSameMinute && last.client === client && last.kind === kind) last.entries += entries;
    else {
      const place = { spanMs: MINUTE, namespace, startedAt, chainId: this.chainId };
      this.last = merge(this.minutes, { ...place, client, kind, firstSeq: seq, entries });
    }
  }

  counts(): ActivityCount[] {
    const hours = new Map<string, ActivityCount>();
    for (const minute of this.minutes.values())
      merge(hours, { ...minute, spanMs: HOUR, startedAt: floor(minute.startedAt, HOUR) });
    const since = Date.now() - MINUTES_KEPT_MS;
    const minutes = [...this.minutes.values()].filter(({ startedAt }) => startedAt >= since);
    return [...minutes, ...hours.values()];
  }
}

function merge(counts: Map<string, ActivityCount>, count: ActivityCount): ActivityCount {
  const key = `${count.startedAt} ${count.kind} ${count.namespace} ${count.client}`;
  const known = counts.get(key);
  if (known) known.entries += count.entries;
  else counts.set(key, count);
  return known ?? count;
}

function floor(time: number, spanMs: number): number {
  return time - (time % spanMs);
}
