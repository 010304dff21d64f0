import { ApiError } from './api.js';
import { CHINESE } from './chinese.js';
import { ENGLISH } from './english.js';

export let text = navigator.language.startsWith('zh') ? CHINESE : ENGLISH;

export function switchLanguage(): void {
  text = text === ENGLISH ? CHINESE : ENGLISH;
}

/** An error whose message is for the reader. */
export class Explained extends Error {}

/** Where one code has several causes, only the service's detail tells them apart. */
const CAUSES: [RegExp, keyof typeof text.causes][] = [
  [/^idcard .*Excel/, 'damagedByExcel'],
  [/^idcard has a wrong check digit/, 'checkDigit'],
  [/^idcard .*date of birth/, 'birthDate'],
  [/^idcard must have 18/, 'chineseLength'],
  [/^newPassword must differ/, 'samePassword'],
  [/^queryPassword is not set/, 'noQueryPassword'],
  [/^An admin's password/, 'adminPassword'],
  [/^The last admin/, 'lastAdmin'],
  [/^Legal holds cannot be checked/, 'holdsUnknown'],
];

export function explain(error: unknown): string {
  if (error instanceof Explained) return error.message;
  if (!(error instanceof ApiError)) return text.unexpected;
  if (error.code === 'too_many_attempts') return text.locked(error.retryAfterSeconds);
  const [, cause] = CAUSES.find(([pattern]) => pattern.test(error.detail)) ?? [];
  if (cause) return text.causes[cause];
  if (['username_taken', 'mismatch'].includes(error.code)) return text.errors[error.code] as string;
  return text.fieldErrors[error.field ?? ''] ?? text.errors[error.code] ?? text.unexpected;
}

/** A key may be someone else's text, such as a client named `constructor`. */
export function wordFor(words: Record<string, string>, key: string): string | undefined {
  return Object.hasOwn(words, key) ? words[key] : undefined;
}

export function formatTime(time: string): string {
  return new Date(time).toLocaleString(text.locale, { dateStyle: 'medium', timeStyle: 'short' });
}
