import { crc32 } from 'node:zlib';
import { isFieldkeyError } from '../../client';
import { ErasedValueError } from '../errors';
import { type Row, valueOf } from '../model/column';
import type { Field } from '../model/field';
import type { Cell, FieldCipher, Openable, Reading, Write } from './field-cipher';

interface Snapshot {
  /** The value as it was last loaded or saved. */
  text?: string;
  sealed?: Openable;
  /** Set if it was loaded as erased: the id of the key that was gone. */
  erasedKey?: string;
}

/** What each of the caller's objects knew, to tell a new value from one that was erased since. */
const snapshots = new WeakMap<Row, Record<string, Snapshot | undefined>>();

function snapshotOf(row: Row, { property }: Field): Snapshot {
  let all = snapshots.get(row);
  if (!all) snapshots.set(row, (all = {}));
  return (all[property] ??= {});
}

/** For an object that is handed out in the place of another. */
export function shareSnapshots(copy: Row, row: Row): void {
  snapshots.set(copy, { ...snapshots.get(copy), ...snapshots.get(row) });
}

/** A copy such as `{ ...row }` is a new object, so it can be known only by its values. */
function signatureOf({ field: { model }, row }: Cell, { aad }: Openable, text: string): string {
  let signature = `${aad}${crc32(text)}`;
  for (const id of model.primaryColumns) signature += `/${model.idText(id, valueOf(row, id))}`;
  return signature;
}

function remember({ recentKeys }: FieldCipher, cell: Cell, text?: string): void {
  const { field, row, sealed } = cell;
  // Without an id, this could be another row of the same person with an equal value.
  const hasId = field.model.primaryColumns.every((id) => valueOf(row, id) != null);
  if (field.isSealed && hasId && sealed && text !== undefined)
    recentKeys.set(signatureOf(cell, sealed, text), sealed.cipherId);
}

/** Puts a loaded value into the caller's object. */
export function applyReading(cipher: FieldCipher, reading: Reading, row = reading.row): void {
  const { field, value, isErased, text, sealed, stored } = reading;
  const snapshot = snapshotOf(row, field);
  snapshot.sealed = sealed;
  if (isErased) snapshot.erasedKey = stored.cipherId ?? '';
  else if (value != null) snapshot.text = field.isMoving ? field.codec.encode(value) : text;
  if (!isErased) remember(cipher, reading, snapshot.text);
  if (field.isMoving)
    for (const helper of [field.column, field.cipherText, field.moved])
      helper?.setEntityValue(row, undefined);
  field.own.setEntityValue(row, value);
}

/** Gives the caller's object the cipher id, mask and indexes that were stored. */
export function applyWrite(cipher: FieldCipher, given: Row, write: Write): void {
  const { field, columns } = write;
  rememberWrite(cipher, given, write);
  for (const column of [field.cipherId ?? [], field.derived].flat())
    column.setEntityValue(given, columns.get(column));
}

export function rememberWrite(cipher: FieldCipher, given: Row | undefined, write: Write): void {
  const { field, value, sealed } = write;
  const text = value === null ? undefined : field.encode(value);
  if (given) Object.assign(snapshotOf(given, field), { text, sealed });
  remember(cipher, write, text);
}

/** The id of the key that was gone, if this object's value was loaded as erased. */
export const erasedKeyOf = (field: Field, row: Row) => snapshotOf(row, field).erasedKey;

/** Whether saving `given` over `stored` would only bring an erased value back. Throws if unsure. */
export function isErasedValue(field: Field, given: Row, stored: Row, value: unknown): boolean {
  const { erasedKey } = snapshotOf(stored, field);
  const known = snapshotOf(given, field);
  if (erasedKey === undefined || known.erasedKey === erasedKey) return false;
  if (known.text === field.encode(value)) return true;
  const hasCipherId = field.cipherId && valueOf(given, field.cipherId) != null;
  if (known.text === undefined && !hasCipherId) return false;
  throw outdatedCopy(field);
}

/** Whether the null in `given` only stands for an erasure, which may have been undone since. */
export function isErasedNull(field: Field, given: Row, storedKey?: string | null): boolean {
  const { erasedKey } = snapshotOf(given, field);
  return !!erasedKey && erasedKey === storedKey;
}

/** The id of the key that this object's value was loaded or saved under. */
export const keyIn = (field: Field, row: Row) => snapshotOf(row, field).sealed?.cipherId;

/**
 * Throws for a value that was known under a key which has been destroyed since. With `canSkip`, an
 * unchanged value of a loaded object is given back instead, to be left out of the update.
 * After sealing, this costs no call: a key that has just sealed a value is alive.
 */
export async function refuseErasedCopies(
  cipher: FieldCipher,
  saves: { given: Row; write: Write; canSkip?: boolean }[],
): Promise<Write[]> {
  const copies = saves.flatMap(({ given, write, canSkip }) => {
    if (write.value === null) return [];
    const { field } = write;
    const { text, sealed, erasedKey } = snapshotOf(given, field);
    const now = field.encode(write.value);
    let old = text === now || (canSkip && text !== undefined) ? sealed : undefined;
    const isSkipped = !!canSkip && text === now;
    if (!old && erasedKey === undefined && field.isSealed && write.sealed) {
      const cipherId = cipher.recentKeys.get(signatureOf(write, write.sealed, now));
      old = cipherId === undefined ? undefined : { ...write.sealed, cipherId };
    }
    return old && old.cipherId !== write.sealed?.cipherId ? [{ write, old, isSkipped }] : [];
  });
  const keys = copies.map(({ old, write }) => ({ ...old, category: write.field.category }));
  const gone = await cipher.areDestroyed(keys).catch((error: unknown) => {
    // A client that may only encrypt can still insert one object twice.
    if (isFieldkeyError(error, 'forbidden')) return [];
    throw error;
  });
  const erased = copies.filter((_copy, at) => gone[at]);
  const refused = erased.find(({ isSkipped }) => !isSkipped);
  if (refused) throw outdatedCopy(refused.write.field);
  return erased.map(({ write }) => write);
}

function outdatedCopy({ label }: Field): ErasedValueError {
  return new ErasedValueError(
    `${label} was erased, and this object may be older than that; load the row again, set the new value on that object, and save it`,
  );
}
