import { groupBy } from '../lists';
import { CODECS } from '../model/codecs';
import type { Values } from '../model/column';
import type { Field } from '../model/field';
import type { Connection } from '../model/model';
import { type Mark, putStoredValue } from '../model/stored-value';
import { searchTerm } from '../model/index-terms';
import type { Cell, Write } from './field-cipher';
import { assertFits, findReal, type RealColumn, realColumnsOf } from './real-columns';
import { Table } from './table';

// After `from` is removed, the plaintext column stays in the table until a migration drops it.
// Code that still has `from` trusts that column, so each write must say that it is out of date.
// A sealed value needs no such mark, and only an erasure looks for its old column.

export interface Leftover {
  /** The old column, if we are sure which it is and it allows null. */
  clearable?: string;
  /** A sealed field's `moved` column, which vouches for the old one. */
  moved?: string;
  /** The mark for a changed value. */
  onUpdate: Mark;
  /** The mark for a new row. */
  onInsert: Mark;
  hasDefault: boolean;
}

/** Undefined if the table has no column that could be this field's old one. */
export async function leftoverOf(
  connection: Connection,
  field: Field,
  maxAgeMs?: number,
): Promise<Leftover | undefined> {
  if (field.isMoving) return undefined;
  const all = await realColumnsOf(connection, field.model, maxAgeMs);
  const { mappedColumns, fields } = field.model;
  const mapped = new Set(mappedColumns.map((column) => findReal(all, column)));
  const unmapped = all.filter((real) => !mapped.has(real));
  const named = unmapped.find(({ name }) => field.hasPlainName(name));
  const couldBeOld = ({ name, type }: RealColumn) =>
    !fields.some((other) => other.hasPlainName(name) || other.hasPlainName(name, 'cipherid')) &&
    (field.codec === CODECS.date || !/timestamp|datetime|tsvector/.test(type));
  // A move always leaves the ciphertext column nullable.
  const mayHaveMoved = findReal(all, field.cipherText)?.isNullable;
  const candidates = named ? [named] : mayHaveMoved ? unmapped.filter(couldBeOld) : [];
  if (candidates.length === 0) return undefined;
  const clearable = named?.isNullable && mayHaveMoved ? named.name : undefined;
  const hasDefault = candidates.some((real) => real.hasDefault);
  const onUpdate = clearable ? 'cleared' : 'newer';
  const moved = unmapped.find(({ name }) => field.hasPlainName(name, 'moved'))?.name;
  return { clearable, moved, onUpdate, onInsert: hasDefault ? 'newer' : onUpdate, hasDefault };
}

/**
 * The last step before encrypted values are stored: marks them, and checks that they fit.
 * Returns the writes that must be followed by `clearOldColumns` in the same transaction.
 */
export async function prepareToStore(
  connection: Connection,
  writes: Write[],
  event: 'onInsert' | 'onUpdate',
): Promise<Write[]> {
  const toClear: Write[][] = [];
  for (const [field, own] of groupBy(writes, (write) => write.field)) {
    const leftover = field.cipherId && (await leftoverOf(connection, field));
    if (!leftover) continue;
    const idType = findReal(await realColumnsOf(connection, field.model), field.cipherId)?.type;
    const encrypted = own.filter(({ columns }) => columns.has(field.cipherText));
    for (const { columns, sealed, unchanged } of encrypted) {
      const { cipherText = null, cipherId = null } = sealed ?? {};
      const mark = unchanged ? unchanged.mark : leftover[event];
      putStoredValue(columns, field, { cipherText, cipherId, mark }, idType !== 'uuid');
    }
    if (leftover.clearable) toClear.push(encrypted.filter(({ unchanged }) => !unchanged));
  }
  await assertFits(connection, writes);
  return toClear.flat();
}

/** For rows that this transaction has locked, so that no migration can drop the column meanwhile. */
export async function clearOldColumns(connection: Connection, cells: Cell[]): Promise<void> {
  for (const [field, own] of groupBy(cells, (cell) => cell.field)) {
    const { clearable, moved } = (await leftoverOf(connection, field, 0)) ?? {};
    const rows = own.map(({ row }) => row);
    for (const name of clearable ? [clearable, moved ?? []].flat() : [])
      await new Table(connection, field.model).setNull(name, rows);
  }
}

/** The columns for a new row without a value, whose old column would take its default. */
export async function columnsForOmitted(connection: Connection, field: Field): Promise<Values> {
  const columns: Values = new Map();
  if (!field.isSealed && (await leftoverOf(connection, field))?.hasDefault)
    putStoredValue(columns, field, { cipherText: null, cipherId: null, mark: 'newer' });
  return columns;
}

/** A warning, if the `from` column ignores case and the blind index that replaces it does not. */
export async function collationWarning(
  connection: Connection,
  field: Field,
): Promise<string | undefined> {
  if (!field.isMoving || field.codec !== CODECS.string || indexIgnoresCase(field)) return undefined;
  const collation = await looseCollationOf(connection, field);
  return (
    collation &&
    `${field.label} moves from a column whose collation (${collation}) is case-insensitive. Once from is removed, searches and unique indexes compare exactly, so "ann@" no longer finds "Ann@". Set blindIndex: { normalize } to lower-case the value, then run backfill()`
  );
}

function indexIgnoresCase(field: Field): boolean {
  const index = field.indexes.find(({ part }) => !part);
  if (!index) return false;
  try {
    return searchTerm(field, index, 'Ann@A.test') === searchTerm(field, index, 'ann@a.test');
  } catch {
    // It takes only values of some form, so it decides itself which are equal.
    return true;
  }
}

async function looseCollationOf(connection: Connection, { model, column }: Field) {
  if (model.dialect !== 'sqlite')
    return findReal(await realColumnsOf(connection, model), column)?.looseCollation;
  // SQLite does not list collations, but a UNION compares by that of its first column.
  const distinct = await connection.query(
    `SELECT ${model.quote(column.databaseName)} FROM ${model.quotedPath} WHERE 0 UNION SELECT 'a' UNION SELECT 'A'`,
    [],
  );
  return distinct.length === 1 ? 'NOCASE' : undefined;
}
