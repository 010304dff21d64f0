// The service's rules for values and AADs, for those that it never sees.
import { FieldkeyError } from './errors';
import type { Encoding } from './types';

export const MAX_VALUE_BYTES = 1024 * 1024;
const MAX_AAD_BYTES = 8 * 1024;
export const NOT_BASE64 = 'must be standard Base64, with padding and without white space';

export function invalid(field: string, fault: string): FieldkeyError {
  return new FieldkeyError('invalid_request', `${field} ${fault}`, { field });
}

export function tooLarge(field: string, maxBytes: number): FieldkeyError {
  return new FieldkeyError('too_large', `${field} may hold at most ${maxBytes} bytes`, { field });
}

/** A misspelt `aad` that was ignored would silently weaken a value. */
export function refuseUnknownFields(input: object, known: readonly string[], prefix = ''): void {
  if (typeof input !== 'object' || !input)
    throw invalid(prefix.slice(0, -1) || 'options', 'must be an object');
  for (const name of Object.keys(input)) {
    if (known.includes(name) || input[name as keyof object] === undefined) continue;
    const advice = `known fields: ${known.join(', ')}`;
    // A name that does not look like one may be a value in the wrong place, so it is not repeated.
    if (/^[A-Za-z_]{1,24}$/.test(name)) throw invalid(prefix + name, `is not known; ${advice}`);
    throw new FieldkeyError('invalid_request', `The input has an unknown field; ${advice}`);
  }
}

export function readText(text: unknown, field: string): string {
  if (typeof text !== 'string')
    throw invalid(field, text === undefined ? 'is required' : 'must be a string');
  // Lone surrogates all become the same UTF-8, so different texts would collide.
  if (!text.isWellFormed()) throw invalid(field, 'must be well-formed Unicode');
  return text;
}

export function readEncoding(encoding: unknown, field: string): Encoding {
  if (encoding === undefined) return 'utf8';
  if (encoding === 'utf8' || encoding === 'base64') return encoding;
  throw invalid(field, 'must be one of utf8, base64');
}

interface Bound {
  aad?: string;
  aadEncoding?: Encoding;
}

export function readValue(input: { data: string; encoding?: Encoding }, prefix: string): Buffer {
  const encoding = readEncoding(input.encoding, `${prefix}encoding`);
  const value = decode(input.data, encoding, `${prefix}data`, MAX_VALUE_BYTES);
  if (!value) throw invalid(`${prefix}data`, NOT_BASE64);
  return value;
}

export function readAad(input: Bound, prefix = ''): Buffer {
  const aad = decodeAad(input, prefix);
  if (!aad) throw invalid(`${prefix}aad`, NOT_BASE64);
  return aad;
}

/** Undefined if it should be Base64 and is not. */
export function decodeAad({ aad = '', aadEncoding }: Bound, prefix: string): Buffer | undefined {
  const encoding = readEncoding(aadEncoding, `${prefix}aadEncoding`);
  return decode(aad, encoding, `${prefix}aad`, MAX_AAD_BYTES);
}

function decode(text: string, encoding: Encoding, field: string, maxBytes: number) {
  const bytes = Buffer.from(readText(text, field), encoding);
  if (bytes.length > maxBytes) throw tooLarge(field, maxBytes);
  // Node's decoder skips junk silently.
  return encoding === 'utf8' || bytes.toString('base64') === text ? bytes : undefined;
}
