export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

export const TIME_FORMAT =
  'a date or a time with its zone, as in 2030-01-31 or 2030-01-31T08:00:00Z';

const ISO_8601 = /^(\d{4}-\d\d-\d\d)(T\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:\d\d))?$/;

/** Milliseconds since 1970. A time without a zone is refused, and a date means midnight UTC. */
export function parseTime(text: string): number | undefined {
  const date = ISO_8601.exec(text)?.[1];
  const time = Date.parse(text);
  return date !== undefined && isRealDate(date) && !Number.isNaN(time) ? time : undefined;
}

/** Date.parse alone would turn 30 February into March. */
export function isRealDate(date: string): boolean {
  const time = Date.parse(date);
  return !Number.isNaN(time) && formatTime(time).startsWith(date);
}

export function formatTime(time: number): string {
  return new Date(time).toISOString();
}

const UNITS = { d: DAY, h: HOUR, m: MINUTE, s: SECOND };

export interface DurationLimit {
  maxMs: number;
  /** What may be given, for the message that refuses anything else. */
  form: string;
}

/** In seconds. A bare number other than 0 is refused, as its unit would be a guess. */
export function parseDuration(text: string, { maxMs }: DurationLimit): number | undefined {
  const [, count, unit] = /^(\d+)([dhms])$/.exec(text === '0' ? '0s' : text) ?? [];
  const ms = Number(count) * UNITS[unit as keyof typeof UNITS];
  return ms <= maxMs ? ms / SECOND : undefined;
}

export function formatDuration(seconds: number): string {
  const whole = Object.entries(UNITS).find(([, ms]) => (seconds * SECOND) % ms === 0);
  const [unit, ms] = whole ?? ['s', SECOND];
  return seconds === 0 ? 'none' : `${(seconds * SECOND) / ms}${unit}`;
}
