import { type Filter, type Kind, KINDS } from './state.js';
import { formatMoment } from './words.js';

/** For each kind, a count for each bar. */
export type Series = Record<Kind, number[]>;

export type Totals = Record<Kind, number> & { client: string };

export interface Activity {
  from: string;
  to: string;
  stepSeconds: number;
  isCounting: boolean;
  clients: (Series & { client: string })[];
  selection: { from: string; to: string; isComplete: boolean; clients: Totals[] };
}

export interface Burst {
  bar: number;
  peak: number;
  /** Missing if there is nothing to compare with. */
  usual?: number;
}

const BURST_FLOOR = 100;
const BURST_FACTOR = 5;

export const sum = (counts: number[]) => counts.reduce((total, count) => total + count, 0);

export function barCount({ from, to, stepSeconds }: Activity): number {
  return (Date.parse(to) - Date.parse(from)) / 1000 / stepSeconds;
}

export function combine(all: Series[], length: number): Series {
  const added = (kind: Kind) =>
    Array.from({ length }, (_, bar) => sum(all.map((series) => series[kind][bar] ?? 0)));
  return Object.fromEntries(KINDS.map((kind) => [kind, added(kind)])) as Series;
}

export function heights(series: Series, kinds: readonly Kind[] = KINDS): number[] {
  return series.reads.map((_, bar) => sum(kinds.map((kind) => series[kind][bar] ?? 0)));
}

/**
 * What a leaked token looks like: far more reads and refusals in one bar than the client has in
 * three quarters of them. Bars before `firstBar`, when nobody did anything, say nothing of habits.
 */
export function burstOf(series: Series, firstBar: number): Burst | undefined {
  const tries = heights(series, ['reads', 'refusals']);
  const others = tries.slice(firstBar).sort((a, b) => a - b);
  const peak = others.pop() ?? 0;
  const usual = others[Math.floor(others.length * 0.75)];
  const isBurst = peak >= Math.max(BURST_FLOOR, BURST_FACTOR * (usual ?? 0));
  return isBurst ? { bar: tries.lastIndexOf(peak), peak, usual } : undefined;
}

/** The selection's end, less a quiet time before it, which a search would only have to wade through. */
export function busyUntil(activity: Activity, { client, kind }: Filter): string {
  const { isCounting, selection, clients } = activity;
  if (isCounting || !selection.isComplete) return selection.to;
  const chosen = clients.filter((series) => (client ?? series.client) === series.client);
  const counts = heights(combine(chosen, barCount(activity)), kind && [kind]);
  const end = startOf(activity, counts.findLastIndex(Boolean) + 1);
  return end < selection.to ? end : selection.to;
}

export function startOf({ from, stepSeconds }: Activity, bar: number): string {
  return new Date(Date.parse(from) + bar * stepSeconds * 1000).toISOString();
}

export function spanOf(activity: Activity, bar: number): { from: string; to: string } {
  return { from: startOf(activity, bar), to: startOf(activity, bar + 1) };
}

const isDaily = ({ stepSeconds }: Activity) => stepSeconds > 3600;

// By its middle: a day's bar may begin an hour off midnight, across a change of daylight saving.
export function tickOf(activity: Activity, bar: number): string {
  return isDaily(activity)
    ? formatMoment(startOf(activity, bar + 0.5), 'day')
    : formatMoment(startOf(activity, bar), 'minute');
}

export function nameOf(activity: Activity, bar: number): string {
  if (isDaily(activity)) return tickOf(activity, bar);
  return `${formatMoment(startOf(activity, bar), 'dayAndMinute')}–${tickOf(activity, bar + 1)}`;
}
