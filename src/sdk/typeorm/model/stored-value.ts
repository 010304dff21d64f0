import { CipherText } from './column-guard';
import type { Field } from './field';
import { type Row, valueOf, type Values } from './orm';

/**
 * While a plaintext column still exists, it is taken to be newer than the ciphertext, unless the
 * ciphertext has one of these marks:
 * - `cleared`: the old column was emptied on purpose. A value that is stored there later wins.
 * - `newer`: the value was written by code that could not empty the old column.
 */
export type Mark = 'cleared' | 'newer';

export interface StoredValue {
  cipherText: string | null;
  cipherId: string | null;
  mark?: Mark;
}

/** The cipher id of a null that is marked `newer`. No key has it. */
export const NO_KEY = '00000000-0000-0000-0000-000000000000';
export const LONGEST_MARK = 'cleared:'.length;

export function storedValueOf(field: Field, row: Row): StoredValue {
  const stored = valueOf(row, field.cipherText);
  const text = stored instanceof CipherText ? stored.text : null;
  // A CHAR column pads it.
  const cipherId = (valueOf(row, field.cipherId) as string | null | undefined)?.trimEnd() ?? null;
  if (cipherId === NO_KEY) return { cipherText: text, cipherId: null, mark: 'newer' };
  const prefix = /^(cleared|newer):/.exec(text ?? '')?.[1] as Mark | undefined;
  return {
    cipherText: prefix ? (text as string).slice(prefix.length + 1) : text,
    cipherId: cipherId?.toLowerCase() ?? null,
    mark: prefix ?? (/[A-F]/.test(cipherId ?? '') ? 'newer' : undefined),
  };
}

/** Sets a field's ciphertext and id columns. */
export function putStoredValue(
  columns: Values,
  field: Field,
  { cipherText, cipherId, mark }: StoredValue,
  idKeepsCase = true,
): void {
  let [text, id] = [cipherText, cipherId];
  if (!text || !id) id = text === null && mark === 'newer' ? NO_KEY : id;
  // The service reads an id in either case, so readers that know nothing of this mark still work.
  else if (mark === 'newer' && idKeepsCase && /[a-f]/.test(id)) id = id.toUpperCase();
  else if (mark) text = `${mark}:${text}`;
  columns.set(field.cipherText, text === null ? null : new CipherText(text));
  columns.set(field.cipherId, id);
}
