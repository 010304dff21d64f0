import { DAY, HOUR, MINUTE } from '../../common/base/time';

/** `to` is exclusive. */
export interface Period {
  from: number;
  to: number;
}

/** For each chart: how many bars it has, and how long each is. */
export const RANGES = {
  hour: { bars: 60, stepMs: MINUTE },
  day: { bars: 24, stepMs: HOUR },
  month: { bars: 30, stepMs: DAY },
};

/** Every time zone is a whole number of these from UTC. */
export const QUARTER = 15 * MINUTE;

export const MINUTES_KEPT_MS = 2 * HOUR;

/** No chart shows an entry that is older. */
export function oldestChartTime(): number {
  return Date.now() - 31 * DAY;
}

export function floor(time: number, spanMs: number): number {
  return Math.floor(time / spanMs) * spanMs;
}

export function ceil(time: number, spanMs: number): number {
  return Math.ceil(time / spanMs) * spanMs;
}
