import { DAY, HOUR, MINUTE } from '../../common/base/time';

/** For each chart: how many bars it has, how long each is, and which stored counts it sums. */
export const RANGES = {
  hour: { bars: 60, stepMs: MINUTE, spanMs: MINUTE },
  day: { bars: 24, stepMs: HOUR, spanMs: HOUR },
  month: { bars: 30, stepMs: DAY, spanMs: HOUR },
};

export const MINUTES_KEPT_MS = 2 * HOUR;

/** No chart shows an entry that is older. */
export function oldestChartTime(): number {
  return Date.now() - 31 * DAY;
}
