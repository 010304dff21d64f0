import { HOUR, MINUTE } from '../../common/base/time';
import { valueCountOf } from '../audit/audit-event';
import type { AuditEntry } from '../audit/audit.entities';
import type { ActivityCount } from './activity.entities';
import { kindOf } from './kinds';
import { floor, MINUTES_KEPT_MS, QUARTER } from './ranges';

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

  /** Call in the order of the chain. An entry counts once for each of its values. */
  add({ seq, occurredAt, namespace }: Position, details: Details, alike: number): void {
    // No client can see an entry that concerns the whole store.
    if (namespace === null) return;
    const { client } = details;
    const entries = alike * valueCountOf(details);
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
    const longer = [QUARTER, HOUR].flatMap((spanMs) => {
      const counts = new Map<string, ActivityCount>();
      for (const minute of this.minutes.values())
        merge(counts, { ...minute, spanMs, startedAt: floor(minute.startedAt, spanMs) });
      return [...counts.values()];
    });
    const since = Date.now() - MINUTES_KEPT_MS;
    const minutes = [...this.minutes.values()].filter(({ startedAt }) => startedAt >= since);
    return [...minutes, ...longer];
  }
}

function merge(counts: Map<string, ActivityCount>, count: ActivityCount): ActivityCount {
  const key = `${count.startedAt} ${count.kind} ${count.namespace} ${count.client}`;
  const known = counts.get(key);
  if (known) known.entries += count.entries;
  else counts.set(key, count);
  return known ?? count;
}
