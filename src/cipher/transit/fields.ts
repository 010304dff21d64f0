import { invalid, tooLarge } from '../../common/base/errors';
import { parseWholeNumber } from '../../common/base/text';

// Single fields, read as leniently as Vault reads them. Null is the same as absent.

export type Fields = Record<string, unknown>;

const NO_BYTES = Buffer.alloc(0);
const FALSE = /^(|0|f|false)$/i;

export function isFields(value: unknown): value is Fields {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

export function isUnset(value: unknown): boolean {
  return value === undefined || value === null || value === '';
}

export function optionalText(fields: Fields, name: string): string | undefined {
  const value = fields[name] ?? undefined;
  if (value === undefined || typeof value === 'string') return value;
  throw invalid(name, 'must be a string');
}

export function requiredText(fields: Fields, name: string): string {
  const text = optionalText(fields, name);
  if (text === undefined) throw invalid(name, 'is missing');
  return text;
}

export function requiredBytes(fields: Fields, name: string, maxBytes: number): Buffer {
  const bytes = decodeAsVault(requiredText(fields, name));
  if (!bytes) throw invalid(name, 'must be standard Base64, with padding');
  if (bytes.length > maxBytes) throw tooLarge(name, `may hold at most ${maxBytes} bytes`);
  return bytes;
}

export function optionalBytes(fields: Fields, name: string, maxBytes: number): Buffer {
  return isUnset(fields[name]) ? NO_BYTES : requiredBytes(fields, name, maxBytes);
}

/** Like Go's decoder, it skips the line breaks that `base64` writes, and nothing else. */
export function decodeAsVault(text: string): Buffer | undefined {
  const joined = text.replace(/[\r\n]/g, '');
  const isWellFormed = joined.length % 4 === 0 && /^[A-Za-z0-9+/]*={0,2}$/.test(joined);
  return isWellFormed ? Buffer.from(joined, 'base64') : undefined;
}

/** The command line sends every number as a string. */
export function optionalNumber(fields: Fields, name: string): number | undefined {
  const value = fields[name];
  if (isUnset(value)) return undefined;
  const isScalar = typeof value === 'string' || typeof value === 'number';
  const number = isScalar ? parseWholeNumber(String(value), 0, 2 ** 31) : undefined;
  if (number === undefined) throw invalid(name, 'must be a whole number');
  return number;
}

export function isSwitchedOn(fields: Fields, name: string): boolean {
  const value = fields[name] ?? false;
  return !FALSE.test(typeof value === 'string' ? value : JSON.stringify(value));
}
