import { type Row, valueOf, type Values } from './column';
import type { Field } from './field';

/** What an encrypted column holds on its way to or from the database. */
export class CipherText {
  constructor(readonly text: string) {}
}

/**
 * While a plaintext column still exists, it is taken to be newer than the ciphertext, unless the
 * ciphertext has one of these marks:
 * - `cleared`: the old column was emptied on purpose. A value that is stored there later wins.
 * - `newer`: the value was written by code that could not empty the old column.
 *
 * A key per value keeps its mark in the ciphertext or the id. A sealed value is never altered:
 * the `moved` column names the one that copies the old column, and any other is newer.
 */
export type Mark = 'cleared' | 'newer';

export interface StoredValue {
  cipherText: string | null;
  /** The id of its key. A sealed value carries that itself. */
  cipherId: string | null;
  mark?: Mark;
}

/** The cipher id of a null that is marked `newer`. No key has it. */
export const NO_KEY = '00000000-0000-0000-0000-000000000000';
export const LONGEST_MARK = 'cleared:'.length;
/** A sealed value's key id, salt, nonce and tag. */
export const SEALED_OVERHEAD = 56;
const SEALED = 'fk1.';

export const isSealed = (text: string | null | undefined): boolean => !!text?.startsWith(SEALED);

export function keyIdOf(sealed: string): string | null {
  const hex = Buffer.from(sealed.slice(SEALED.length, 26), 'base64url').toString('hex');
  if (hex.length < 32) return null;
  return `${hex.slice(0, 8)}-${hex.slice(8, 12)}-${hex.slice(12, 16)}-${hex.slice(16, 20)}-${hex.slice(20)}`;
}

/** Has the form of a value under this key, so the service goes on to look at the key. */
export function wellFormedLike(cipherText: string, cipherId: string): string {
  if (!isSealed(cipherText)) return 'A'.repeat(24);
  const bytes = Buffer.alloc(SEALED_OVERHEAD);
  bytes.write(cipherId.replaceAll('-', ''), 'hex');
  return SEALED + bytes.toString('base64url');
}

/** The end of the tag, which tells one sealed value from another. */
const fingerprintOf = (text: string | null) => text?.slice(-20) ?? null;

export function storedValueOf(field: Field, row: Row): StoredValue {
  const text = field.model.cipherTextIn(valueOf(row, field.cipherText));
  const idColumn = field.cipherId ?? field.formerId;
  if (isSealed(text) || !idColumn || (field.isSealed && !text))
    return {
      cipherText: text,
      cipherId: text && isSealed(text) ? keyIdOf(text) : null,
      mark: sealedMarkOf(field, row, text),
    };
  // A CHAR column pads it.
  const cipherId = (valueOf(row, idColumn) as string | null | undefined)?.trimEnd() ?? null;
  if (cipherId === NO_KEY) return { cipherText: text, cipherId: null, mark: 'newer' };
  const prefix = /^(cleared|newer):/.exec(text ?? '')?.[1] as Mark | undefined;
  return {
    cipherText: prefix ? (text as string).slice(prefix.length + 1) : text,
    cipherId: cipherId?.toLowerCase() ?? null,
    mark: prefix ?? (/[A-F]/.test(cipherId ?? '') ? 'newer' : undefined),
  };
}

function sealedMarkOf({ moved }: Field, row: Row, text: string | null): Mark | undefined {
  if (!moved) return undefined;
  const copied = (valueOf(row, moved) as string | null | undefined)?.trimEnd() ?? null;
  if (copied === fingerprintOf(text)) return undefined;
  return copied === `cleared:${fingerprintOf(text)}` ? 'cleared' : 'newer';
}

/** Sets the columns that hold a field's ciphertext, its key's id and its mark. */
export function putStoredValue(
  columns: Values,
  field: Field,
  { cipherText, cipherId, mark }: StoredValue,
  idKeepsCase = true,
): void {
  let [text, id] = [cipherText, cipherId];
  if (field.moved)
    columns.set(field.moved, mark ? `${mark}:${fingerprintOf(text)}` : fingerprintOf(text));
  if (field.cipherId && !isSealed(text)) {
    if (!text || !id) id = text === null && mark === 'newer' ? NO_KEY : id;
    // The service reads an id in either case, so readers that know nothing of this mark still work.
    else if (mark === 'newer' && idKeepsCase && /[a-f]/.test(id)) id = id.toUpperCase();
    else if (mark) text = `${mark}:${text}`;
    columns.set(field.cipherId, id);
  }
  columns.set(field.cipherText, text === null ? null : new CipherText(text));
}
