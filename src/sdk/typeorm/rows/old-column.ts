import type { QueryRunner } from 'typeorm';
import { CODECS } from '../model/codecs';
import type { Field } from '../model/field';
import { fieldsOf } from '../model/fields-of';
import { dataSourceOf, dialectOf, groupBy, type Row, type Values } from '../model/orm';
import { type Mark, putStoredValue } from '../model/stored-value';
import { type Cell, searchTerm, type Write } from './field-cipher';
import { assertFits, findReal, type RealColumn, realColumnsOf } from './real-columns';
import { escapePath, Table } from './table';

// After `from` is removed, the plaintext column stays in the table until a migration drops it.
// Code that still has `from` trusts that column, so each write must say that it is out of date.

export interface Leftover {
  /** The old column, if we are sure which it is and it allows null. */
  clearable?: string;
  /** The mark for a changed value. */
  onUpdate: Mark;
  /** The mark for a new row. */
  onInsert: Mark;
  hasDefault: boolean;
}

/** Undefined if the table has no column that could be this field's old one. */
export async function leftoverOf(
  runner: QueryRunner,
  field: Field,
  maxAgeMs?: number,
): Promise<Leftover | undefined> {
  if (field.isMoving) return undefined;
  const all = await realColumnsOf(runner, field.entity, maxAgeMs);
  let root = field.entity;
  while (root.parentEntityMetadata) root = root.parentEntityMetadata;
  const mapped = new Set(root.columns.map((column) => findReal(all, column)));
  const unmapped = all.filter((real) => !mapped.has(real));
  const named = unmapped.find(({ name }) => field.hasPlainName(name));
  const couldBeOld = ({ name, type }: RealColumn) =>
    !fieldsOf(root).some((other) => other.hasPlainName(name)) &&
    (field.codec === CODECS.date || !/timestamp|datetime|tsvector/.test(type));
  // A move always leaves the ciphertext column nullable.
  const mayHaveMoved = findReal(all, field.cipherText)?.isNullable;
  const candidates = named ? [named] : mayHaveMoved ? unmapped.filter(couldBeOld) : [];
  if (candidates.length === 0) return undefined;
  const clearable = named?.isNullable && mayHaveMoved ? named.name : undefined;
  const hasDefault = candidates.some((real) => real.hasDefault);
  const onUpdate = clearable ? 'cleared' : 'newer';
  return { clearable, onUpdate, onInsert: hasDefault ? 'newer' : onUpdate, hasDefault };
}

/**
 * The last step before encrypted values are stored: marks them, and checks that they fit.
 * Returns the writes that must be followed by `clearOldColumns` in the same transaction.
 */
export async function prepareToStore(
  runner: QueryRunner,
  writes: Write[],
  event: 'onInsert' | 'onUpdate',
): Promise<Write[]> {
  const toClear: Write[][] = [];
  for (const [field, own] of groupBy(writes, (write) => write.field)) {
    const leftover = await leftoverOf(runner, field);
    if (!leftover) continue;
    const idType = findReal(await realColumnsOf(runner, field.entity), field.cipherId)?.type;
    const encrypted = own.filter(({ columns }) => columns.has(field.cipherText));
    for (const { columns, sealed, unchanged } of encrypted) {
      const { cipherText = null, cipherId = null } = sealed ?? {};
      const mark = unchanged ? unchanged.mark : leftover[event];
      putStoredValue(columns, field, { cipherText, cipherId, mark }, idType !== 'uuid');
    }
    if (leftover.clearable) toClear.push(encrypted.filter(({ unchanged }) => !unchanged));
  }
  await assertFits(runner, writes);
  return toClear.flat();
}

/** For rows that this transaction has locked, so that no migration can drop the column meanwhile. */
export async function clearOldColumns(runner: QueryRunner, cells: Cell[]): Promise<void> {
  for (const [field, own] of groupBy(cells, (cell) => cell.field)) {
    const { clearable } = (await leftoverOf(runner, field, 0)) ?? {};
    const rows = own.map(({ row }) => row);
    if (clearable) await new Table(runner, field.entity).setNull(clearable, rows);
  }
}

/** The columns for a new row without a value, whose old column would take its default. */
export async function columnsForOmitted(runner: QueryRunner, field: Field): Promise<Values> {
  const columns: Values = new Map();
  if ((await leftoverOf(runner, field))?.hasDefault)
    putStoredValue(columns, field, { cipherText: null, cipherId: null, mark: 'newer' });
  return columns;
}

/** A warning, if the `from` column ignores case and the blind index that replaces it does not. */
export async function collationWarning(
  runner: QueryRunner,
  field: Field,
): Promise<string | undefined> {
  if (!field.isMoving || field.codec !== CODECS.string || indexIgnoresCase(field)) return undefined;
  const collation = await looseCollationOf(runner, field);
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

async function looseCollationOf(runner: QueryRunner, { entity, column }: Field) {
  const source = dataSourceOf(entity);
  if (dialectOf(source) !== 'sqlite')
    return findReal(await realColumnsOf(runner, entity), column)?.looseCollation;
  // SQLite does not list collations, but a UNION compares by that of its first column.
  const { driver } = source;
  const distinct = (await runner.query(
    `SELECT ${driver.escape(column.databaseName)} FROM ${escapePath(driver, entity.tablePath)} WHERE 0 UNION SELECT 'a' UNION SELECT 'A'`,
  )) as Row[];
  return distinct.length === 1 ? 'NOCASE' : undefined;
}
