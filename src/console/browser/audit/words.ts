import { ApiError } from '../api.js';
import { explain, text, wordFor } from '../text.js';
import { CHINESE } from './chinese.js';
import { ENGLISH } from './english.js';

/** This page's own texts, in the language that `text` has. */
export function words(): typeof ENGLISH {
  return text.locale === 'en' ? ENGLISH : CHINESE;
}

export function explainToAuditor(error: unknown): string {
  const fault = error instanceof ApiError && wordFor(words().faults, error.field ?? '');
  if (fault) return words().badFilter(fault);
  return (error instanceof ApiError && words().errors[error.code]) || explain(error);
}

export function formatCount(count: number): string {
  return count.toLocaleString(text.locale);
}

const DAY = { month: 'short', day: 'numeric' } as const;
const MINUTE = { hour: '2-digit', minute: '2-digit', hourCycle: 'h23' } as const;

const FORMS = {
  day: DAY,
  minute: MINUTE,
  dayAndMinute: { ...DAY, ...MINUTE },
  exact: { year: 'numeric', ...DAY, ...MINUTE, second: '2-digit' },
  dated: { year: 'numeric', ...DAY, ...MINUTE },
  /** For paper, which does not say where it was printed. */
  zoned: { year: 'numeric', ...DAY, ...MINUTE, timeZoneName: 'shortOffset' },
} satisfies Record<string, Intl.DateTimeFormatOptions>;

export function formatMoment(time: string | number, form: keyof typeof FORMS): string {
  return new Date(time).toLocaleString(text.locale, FORMS[form]);
}
