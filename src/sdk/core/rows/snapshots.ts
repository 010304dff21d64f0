import { crc32 } from 'node:zlib';
import { isFieldkeyError } from '../../client';
import { ErasedValueError } from '../errors';
import { type Row, valueOf } from '../model/column';
import type { Field } from '../model/field';
import { NO_KEY } from '../model/stored-value';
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
function signatureOf({ field: { model, label }, row }: Cell, text: string): string | undefined {
  let signature = `${label} ${crc32(text)}`;
  for (const column of model.primaryColumns) {
    const id = model.idText(column, valueOf(row, column));
    // Without an id, this could be another row with an equal value.
    if (id === undefined) return undefined;
    signature += `/${id}`;
  }
  return signature;
}

function remember({ recentKeys }: FieldCipher, cell: Cell, text?: string): void {
  const signature = cell.field.isSealed && text !== undefined && signatureOf(cell, text);
  if (signature) recentKeys.set(signature, cell.sealed?.cipherId ?? NO_KEY);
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
export function keyIn(field: Field, row: Row): string | undefined {
  const { sealed, erasedKey } = snapshotOf(row, field);
  return sealed?.cipherId ?? erasedKey;
}

/** A value that the caller hands over. */
export interface Save {
  given: Row;
  write: Write;
  /** For an update: the key of the value that it replaces, or '' if that was emptied. */
  storedKey?: string | null;
  canSkip?: boolean;
}

/**
 * Throws for a value that was known before an erasure. With `canSkip`, an unchanged value of a
 * loaded object is given back instead, to be left out of the update. For a sealed field, call it
 * after sealing: a key that has just sealed a value is alive, so most saves need no call.
 */
export async function refuseErasedCopies(cipher: FieldCipher, saves: Save[]): Promise<Write[]> {
  const keys = saves.flatMap((save) => earlierKeysOf(cipher, save).map((key) => ({ save, key })));
  const asked = keys.filter(({ key }) => key.cipherId !== '');
  const gone = await cipher
    .areDestroyed(asked.map(({ save, key }) => ({ ...key, category: save.write.field.category })))
    .catch((error: unknown) => {
      // A client that may only encrypt can still insert one object twice.
      if (isFieldkeyError(error, 'forbidden')) return [];
      throw error;
    });
  const alive = new Set(asked.filter((_own, at) => !gone[at]));
  return keys
    .filter((own) => !alive.has(own))
    .map(({ save: { given, write, canSkip } }) => {
      const { field, value } = write;
      if (canSkip && snapshotOf(given, field).text === field.encode(value)) return write;
      throw outdatedCopy(field);
    });
}

/** The keys whose destruction would make this an erased value. None for new input. */
function earlierKeysOf(
  cipher: FieldCipher,
  { given, write, storedKey, canSkip }: Save,
): Openable[] {
  const { field, value, sealed: fresh } = write;
  if (value === null) return [];
  const { text, sealed, erasedKey } = snapshotOf(given, field);
  const now = field.encode(value);
  const isLoaded = text === now || (!!canSkip && text !== undefined);
  const own = isLoaded && sealed && sealed.cipherId !== fresh?.cipherId ? [sealed] : [];
  if (!field.isSealed || !fresh) return own;
  const signature = !isLoaded && erasedKey === undefined && signatureOf(write, now);
  const recent = signature ? cipher.recentKeys.get(signature) : undefined;
  if (!isLoaded && recent === undefined) return [];
  // An erasure first seals what only an old column or a former subject has, so the row tells too.
  const others = [recent, storedKey].filter(
    (id) => typeof id === 'string' && ![NO_KEY, fresh.cipherId, erasedKey].includes(id),
  );
  return [...own, ...others.map((id) => ({ ...fresh, cipherId: id as string }))];
}

function outdatedCopy({ label }: Field): ErasedValueError {
  return new ErasedValueError(
    `${label} was erased, and this object may be older than that; load the row again, set the new value on that object, and save it`,
  );
}
