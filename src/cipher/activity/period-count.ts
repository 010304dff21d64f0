import { formatTime, HOUR, MINUTE, SECOND } from '../../common/base/time';
import { valueCountOf } from '../audit/audit-event';
import type { AuditQuery } from '../audit/audit.dto';
import type { AuditService } from '../audit/audit.service';
import type { CountStore, Sum } from './count-store';
import { kindOf } from './kinds';
import { ceil, floor, MINUTES_KEPT_MS, oldestChartTime, type Period, QUARTER } from './ranges';

/** After this long, a period that has more than a page of entries is left unfinished. */
const PATIENCE_MS = 2 * SECOND;

/** Counts any period for one chart: from stored spans where they fit, and else from the entries. */
export class PeriodCount {
  isComplete = true;
  private readonly deadline = performance.now() + PATIENCE_MS;

  /** `add` is given a time within the period that was asked for. */
  constructor(
    private readonly audit: AuditService,
    private readonly store: CountStore,
    private readonly namespace: string,
    private readonly add: (time: number, sum: Sum) => void,
  ) {}

  async fromCounts({ from, to }: Period): Promise<void> {
    for (const [spanMs, keptSince] of [
      [HOUR, oldestChartTime()],
      [MINUTE, Date.now() - MINUTES_KEPT_MS + MINUTE],
      [QUARTER, oldestChartTime()],
    ] as const) {
      const inner = { from: ceil(Math.max(from, keptSince), spanMs), to: floor(to, spanMs) };
      // Minutes that begin to be kept within the period would cut a quarter in two.
      if (inner.from >= inner.to || (spanMs === MINUTE && from < keptSince)) continue;
      if (spanMs === QUARTER && !(await this.store.hasQuarters(this.namespace, inner))) continue;
      for (const sum of await this.store.sums(this.namespace, spanMs, inner))
        this.add(inner.from, sum);
      await this.fromCounts({ from: inner.to, to });
      return this.fromCounts({ from, to: inner.from });
    }
    if (from < to) await this.fromEntries({ from, to });
  }

  async fromEntries({ from, to }: Period, filter: AuditQuery = {}): Promise<void> {
    const query = { ...filter, from: formatTime(from), to: formatTime(to) };
    for await (const { entries, next } of this.audit.pages(this.namespace, query)) {
      for (const entry of entries) {
        const kind = kindOf(this.namespace, entry);
        this.add(entry.occurredAt, { client: entry.client, kind, total: valueCountOf(entry) });
      }
      if (next && performance.now() > this.deadline) {
        this.isComplete = false;
        return;
      }
    }
  }
}
