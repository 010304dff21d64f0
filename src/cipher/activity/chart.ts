import { Injectable } from '@nestjs/common';
import { invalid } from '../../common/base/errors';
import { formatTime, HOUR, MINUTE, parseTime, SECOND } from '../../common/base/time';
import { AuditService } from '../audit/audit.service';
import type { Activity, ActivityRequest, ClientActivity, ClientTotals } from './activity.dto';
import { CountStore } from './count-store';
import { Counter } from './counter';
import { KINDS } from './kinds';
import { PeriodCount } from './period-count';
import { ceil, floor, type Period, RANGES } from './ranges';

const MAX_WAIT_MS = 300;
const FRESH_MS = 30 * SECOND;
/** With more in the last minute, a selection ends within milliseconds of its moment, not at it. */
const MAX_EXACT_COUNT = 10_000;
const SELECTING = ['subject', 'cipherId', 'actor', 'operation', 'from', 'to'] as const;

@Injectable()
export class Chart {
  constructor(
    private readonly audit: AuditService,
    private readonly store: CountStore,
    private readonly counter: Counter,
  ) {}

  async of(namespace: string, request: ActivityRequest): Promise<Activity> {
    const { range, select, subject, cipherId, actor, operation } = request;
    const stray = !select && SELECTING.find((name) => request[name] !== undefined);
    if (stray) throw invalid(stray, 'needs "select": true');
    const filter = { subject, cipherId, actor, operation };
    const isFiltered = Object.values(filter).some((value) => value !== undefined);
    if (!isFiltered) await this.counter.catchUp(MAX_WAIT_MS);
    const now = Date.now();
    const isCounting = !isFiltered && (this.counter.countedUntil ?? 0) < now - FRESH_MS;
    const { bars, stepMs } = RANGES[range];
    const offsetMs = (request.utcOffsetMinutes ?? 60 * (request.utcOffsetHours ?? 0)) * MINUTE;
    const to = floor(now + offsetMs, stepMs) - offsetMs + stepMs;
    const from = to - bars * stepMs;
    const asOf = now + 1;
    const selected = selectedPeriod(request, from, asOf);

    const series = new Map<string, ClientActivity>();
    const totals = new Map<string, ClientTotals>();
    const count = new PeriodCount(this.audit, this.store, namespace, (time, sum) => {
      const { client, kind, total } = sum;
      if (time >= from) {
        const counts = rowOf(series, client, () => Array<number>(bars).fill(0))[kind];
        const bar = Math.floor((time - from) / stepMs);
        counts[bar] = (counts[bar] ?? 0) + total;
      }
      if (time >= selected.from && time < selected.to)
        rowOf(totals, client, () => 0)[kind] += total;
    });
    // No part that is counted as a whole may reach across a bar's edge or the selection's.
    const edges = Array.from({ length: bars }, (_, bar) => from + bar * stepMs);
    if (selected.from < selected.to)
      edges.push(selected.from, ...(selected.to < asOf ? [selected.to] : []));
    if (isFiltered) await count.fromEntries({ from: Math.min(...edges), to: asOf }, filter);
    else {
      const tail = select && !isCounting && (await this.exactTail(namespace, asOf));
      if (tail) await count.fromEntries(tail);
      const end = tail ? tail.from : select ? ceil(asOf, MINUTE) : to;
      for (const part of partsBetween(edges, end))
        if (part.from >= from || part.to <= selected.to) await count.fromCounts(part);
    }

    const period = { from: formatTime(from), to: formatTime(to), stepSeconds: stepMs / SECOND };
    const activity = { ...period, isCounting, clients: [...series.values()] };
    if (!select) return activity;
    const selection = {
      asOf: formatTime(asOf),
      from: formatTime(selected.from),
      to: formatTime(selected.to),
      isComplete: count.isComplete,
      clients: [...totals.values()],
    };
    return { ...activity, selection };
  }

  /** The time that stored counts cannot cut at `asOf`, unless it has too many entries to read. */
  private async exactTail(namespace: string, asOf: number): Promise<Period | undefined> {
    const from = floor(Math.min(this.counter.countedUntil ?? asOf, asOf - 1), MINUTE);
    const sums = await this.store.sums(namespace, MINUTE, { from, to: from + HOUR });
    const size = sums.reduce((all, { total }) => all + total, 0);
    return size <= MAX_EXACT_COUNT ? { from, to: asOf } : undefined;
  }
}

function selectedPeriod(request: ActivityRequest, rangeStart: number, asOf: number): Period {
  const [from, to] = [parseTime(request.from ?? ''), parseTime(request.to ?? '')];
  if (from !== undefined && to !== undefined && to <= from)
    throw invalid('to', 'must be later than from');
  return { from: from ?? (to === undefined ? rangeStart : 0), to: Math.min(to ?? asOf, asOf) };
}

/** From each edge to the next, and from the last one to `end`. The newest first. */
function partsBetween(edges: number[], end: number): Period[] {
  const starts = [...new Set(edges)].filter((edge) => edge < end).sort((a, b) => b - a);
  return starts.map((from, at) => ({ from, to: starts[at - 1] ?? end }));
}

function rowOf<Row extends { client: string }>(
  rows: Map<string, Row>,
  client: string,
  nothing: () => unknown,
): Row {
  let row = rows.get(client);
  if (!row) {
    row = { client, ...Object.fromEntries(KINDS.map((kind) => [kind, nothing()])) } as Row;
    rows.set(client, row);
  }
  return row;
}
