import { type DecryptInput, isFieldkeyError } from '../../client';
import { ErasedValueError } from '../errors';
import type { Field } from '../model/field';
import { type Row, valueOf } from '../model/orm';
import type { FieldCipher, Reading, Write } from './field-cipher';

interface Snapshot {
  /** The value as it was last loaded or saved. */
  text?: string;
  sealed?: DecryptInput;
  /** Set if it was loaded as erased: the id of the key that was gone. */
  erasedKey?: string;
}

/** What each of the caller's objects knew, to tell a new value from one that was erased since. */
const snapshots = new WeakMap<Row, Record<string, Snapshot | undefined>>();

function snapshotOf(row: Row, { column }: Field): Snapshot {
  const all = snapshots.get(row) ?? {};
  snapshots.set(row, all);
  return (all[column.propertyPath] ??= {});
}

/** Puts a loaded value into its entity. */
export function applyReading({ field, row, value, isErased, text, sealed }: Reading): void {
  const snapshot = snapshotOf(row, field);
  snapshot.sealed = sealed;
  if (isErased) snapshot.erasedKey = (valueOf(row, field.cipherId) as string | null) ?? '';
  else if (value != null) snapshot.text = field.isMoving ? field.codec.encode(value) : text;
  if (field.isMoving) field.cipherText.setEntityValue(row, undefined);
  field.column.setEntityValue(row, value);
}

/** Gives the caller's object the cipher id, mask and indexes that were stored. */
export function applyWrite(given: Row, { field, value, columns, sealed }: Write): void {
  const text = value === null ? undefined : field.encode(value);
  Object.assign(snapshotOf(given, field), { text, sealed });
  for (const column of [field.cipherId, ...field.derived])
    column.setEntityValue(given, columns.get(column));
}

export function wasLoadedErased(field: Field, row: Row): boolean {
  return snapshotOf(row, field).erasedKey !== undefined;
}

/** Whether saving `given` over `stored` would only bring an erased value back. Throws if unsure. */
export function isErasedValue(field: Field, given: Row, stored: Row, value: unknown): boolean {
  const { erasedKey } = snapshotOf(stored, field);
  const known = snapshotOf(given, field);
  if (erasedKey === undefined || known.erasedKey === erasedKey) return false;
  if (known.text === field.encode(value)) return true;
  const isCopyOfRow = known.text !== undefined || valueOf(given, field.cipherId) != null;
  if (!isCopyOfRow) return false;
  throw outdatedCopy(field);
}

/** Whether the null in `given` only stands for an erasure, which may have been undone since. */
export function isErasedNull(field: Field, given: Row, stored: Row): boolean {
  const { erasedKey } = snapshotOf(given, field);
  return !!erasedKey && erasedKey === valueOf(stored, field.cipherId);
}

/** An object whose row has been deleted is inserted anew, and has no row to compare with. */
export async function refuseErasedCopies(
  { client, call }: FieldCipher,
  inserts: { given: Row; write: Write }[],
): Promise<void> {
  const copies = inserts.flatMap(({ given, write: { field, value } }) => {
    const { text, sealed } = snapshotOf(given, field);
    return sealed && text === field.encode(value) ? [{ field, sealed }] : [];
  });
  const results = await client
    .decryptBatch(
      copies.map(({ sealed }) => sealed),
      call,
    )
    .catch((error: unknown) => {
      // A client that may only encrypt can still insert one object twice.
      if (isFieldkeyError(error, 'forbidden')) return [];
      throw error;
    });
  const erased = copies.find((_copy, at) => results[at]?.error?.code === 'key_destroyed');
  if (erased) throw outdatedCopy(erased.field);
}

function outdatedCopy({ label }: Field): ErasedValueError {
  return new ErasedValueError(
    `${label} was erased, and this object may be older than that; load the row again and set the new value on it`,
  );
}
