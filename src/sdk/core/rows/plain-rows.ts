import { UnencryptedWriteError, warn } from '../errors';
import { groupBy } from '../lists';
import type { Row } from '../model/column';
import type { Field } from '../model/field';
import type { Connection, Model } from '../model/model';
import { CipherText, putStoredValue, storedValueOf } from '../model/stored-value';
import type { Cell, FieldCipher, Write } from './field-cipher';
import { assertFits, findReal, realColumnsOf } from './real-columns';
import { applyReading, isErasedNull, refuseErasedCopies, rememberWrite } from './snapshots';
import { Table } from './table';
import { freeUniqueIndexes } from './unique-indexes';

// Sealing and opening for an ORM whose rows are plain objects.

/** One row that a statement inserts or updates. */
export interface Change {
  model: Model;
  /** The caller's own object. */
  given: Row;
  /** What the adapter adds to it, such as a drawn id, a foreign key or a default. */
  known?: Row;
  /** For an update: the row as it is stored, with the columns of `model.needed`. */
  stored?: Row;
  /** For an insert whose subject is known only afterwards. It stores '' until `complete`. */
  isDeferred?: boolean;
}

export interface Sealed {
  /** For each change, what to write to the columns of its encrypted fields, by property. */
  rows: Row[];
  /** The text of each sealed value, so that the rows that the statement returns open without a call. */
  texts: Map<string, string>;
  /**
   * Seals and stores the deferred values, in the transaction of their insert. It takes each change's
   * inserted row, with its id and the columns of its subjects, and puts the sealed values there too.
   */
  complete(connection: Connection, inserted: (Row | undefined)[]): Promise<void>;
}

interface Planned extends Write {
  change: Change;
}

export async function openRows(cipher: FieldCipher, cells: Cell[], sealed?: Sealed): Promise<void> {
  for (const reading of await cipher.read(cells, sealed?.texts)) {
    const { field, row } = reading;
    // A write has happened by the time that it returns rows, so it must not seem to have failed.
    cipher.reportDamage(reading, sealed && ((error) => warn('FIELDKEY_DAMAGED', error.message)));
    applyReading(cipher, reading);
    if (field.isMoving) for (const { propertyPath } of helpersOf(field)) delete row[propertyPath];
  }
}

export async function sealRows(
  cipher: FieldCipher,
  connection: Connection,
  changes: Change[],
): Promise<Sealed> {
  const edits: Planned[] = [];
  const moves: Planned[] = [];
  for (const change of changes) {
    const { model, given, known, stored } = change;
    const set = Object.entries({ ...given, ...known }).filter(([, value]) => value !== undefined);
    const data = Object.fromEntries(set);
    const row = { ...stored, ...data };
    for (const field of model.fields) {
      refuseHelpers(field, given);
      const write = { change, field, row, value: data[field.property], columns: new Map() };
      const key = stored && storedValueOf(field, stored).cipherId;
      if (write.value === null && isErasedNull(field, given, key)) write.value = undefined;
      if (write.value !== undefined) edits.push(write);
      else if (!stored) await refuseDefault(connection, field);
      else if (key && changesOwner(field, stored, row, cipher.scope)) moves.push(write);
    }
  }
  const readings = await cipher.read(
    moves.map(({ field, change }) => ({ field, row: change.stored as Row })),
  );
  // An erased or damaged value cannot follow its row to the new owner.
  const moved = moves
    .map((write, at) => ({ ...write, value: readings[at]?.value }))
    .filter(({ value }) => value != null);
  const all = [...edits, ...moved];
  const deferred = edits.filter(({ change, value }) => change.isDeferred && value !== null);
  const waiting = new Set(deferred);
  await Promise.all([cipher.derive(all), cipher.encrypt(all.filter((own) => !waiting.has(own)))]);
  for (const { columns, field } of deferred)
    putStoredValue(columns, field, { cipherText: '', cipherId: null });
  const erased = await refuseErasedCopies(
    cipher,
    edits.map((write) => {
      const { given, stored } = write.change;
      const old = stored && storedValueOf(write.field, stored);
      const storedKey = old?.cipherText === '' ? '' : old?.cipherId;
      return { write, given, storedKey, canSkip: !!stored };
    }),
  );
  const writes = erased.length > 0 ? all.filter((write) => !erased.includes(write)) : all;
  for (const { field, columns, value } of writes)
    if (field.isMoving) columns.set(field.column, value);
  await assertFits(connection, writes);
  await freeUniqueIndexes(connection, cipher, writes);

  const rows = new Map(changes.map((change): [Change, Row] => [change, {}]));
  const texts = new Map<string, string>();
  const put = (write: Write, row: Row) => {
    const { field, columns, sealed, value } = write;
    for (const [column, own] of columns)
      column.setEntityValue(row, own instanceof CipherText ? own.text : own);
    if (sealed) texts.set(sealed.aad + sealed.cipherText, field.encode(value));
    // A deferred value has no key yet, and `complete` must still find the key that it last had.
    if (waiting.has(write as Planned)) return;
    // Not in the caller's object: that may be a template for other rows.
    rememberWrite(cipher, undefined, write);
  };
  for (const write of writes) put(write, rows.get(write.change) as Row);

  const complete: Sealed['complete'] = async (own, inserted) => {
    const rowOf = new Map(changes.map((change, at) => [change, inserted[at]]));
    const due = deferred.flatMap((write): Planned[] => {
      const row = rowOf.get(write.change);
      return row ? [{ ...write, row, columns: new Map() }] : [];
    });
    await cipher.encrypt(due);
    await refuseErasedCopies(
      cipher,
      due.map((write) => ({ write, given: write.change.given })),
    );
    await assertFits(own, due);
    for (const [model, group] of groupBy(due, ({ field }) => field.model))
      await new Table(own, model).update(group);
    for (const write of due) put(write, write.row);
  };
  return { rows: changes.map((change) => rows.get(change) as Row), texts, complete };
}

function changesOwner(field: Field, stored: Row, row: Row, scope?: string): boolean {
  const [from, to] = [stored, row].map((own) => field.storedSubject(own, scope));
  return from !== to;
}

/** The columns of a move that the application never sees. */
const helpersOf = ({ own, column, cipherText, moved }: Field) =>
  [column, cipherText, moved ?? own].filter((helper) => helper !== own);

function refuseHelpers(field: Field, given: Row): void {
  const helper = helpersOf(field).find(({ propertyPath }) => given[propertyPath] !== undefined);
  if (helper)
    throw new UnencryptedWriteError(
      `${helper.propertyPath} is filled from ${field.label}; set ${field.property} instead`,
    );
}

/** The database would put the default into the old column, and no sealed value beside it. */
async function refuseDefault(connection: Connection, field: Field): Promise<void> {
  if (!field.isMoving) return;
  if (findReal(await realColumnsOf(connection, field.model), field.column)?.hasDefault)
    throw new UnencryptedWriteError(
      `${field.label} is encrypted, so it cannot take the default of ${field.column.databaseName}; give it a value or null`,
    );
}
