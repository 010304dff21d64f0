import { ApiError } from './api.js';
import { CHINESE } from './chinese.js';
import { ENGLISH } from './english.js';

export let text = navigator.language.startsWith('zh') ? CHINESE : ENGLISH;

export function switchLanguage(): void {
  text = text === ENGLISH ? CHINESE : ENGLISH;
}

export function explain(error: unknown): string {
  if (!(error instanceof ApiError)) return text.unexpected;
  if (error.code === 'too_many_attempts') return text.locked(error.retryAfterSeconds);
  return text.fieldErrors[error.field ?? ''] ?? text.errors[error.code] ?? text.unexpected;
}

export function formatTime(time: string): string {
  return new Date(time).toLocaleString(text.locale, { dateStyle: 'medium', timeStyle: 'short' });
}
