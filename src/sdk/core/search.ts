import { types } from 'node:util';
import { isFirstWarning, warn } from './errors';
import { CODECS, dayOf } from './model/codecs';
import { type Column, valueOf } from './model/column';
import type { Field, FieldIndex } from './model/field';
import { searchTerm, storedTerm } from './model/index-terms';
import type { Connection } from './model/model';
import type { FieldCipher } from './rows/field-cipher';
import { collationWarning } from './rows/old-column';
import { Table } from './rows/table';

/** Stands for `column IN (values)`. */
export interface Search {
  column: Column;
  values: unknown[];
}

/** How to find the rows in which a field, or the part that an index covers, has one of these values. */
export async function search(
  cipher: FieldCipher,
  connection: Connection,
  field: Field,
  values: readonly unknown[],
  index: FieldIndex,
): Promise<Search> {
  const forms =
    index.part || index.normalize ? values : values.flatMap((value) => formsOf(field, value));
  const terms = forms.map((value) => searchTerm(field, index, value));
  const hashes = await cipher.hash(index, terms);
  if (!field.isMoving) return { column: index.column, values: hashes };

  // Until the move ends an index may be missing or outdated, so it only suggests values to look for.
  const suggested = await new Table(connection, field.model).withValues(index.column, hashes);
  const isSought = (value: unknown) => terms.includes(storedTerm(field, index, value) as string);
  const spellings = suggested.map((row) => valueOf(row, field.column)).filter(isSought);
  const given = index.part
    ? []
    : [
        ...values.map((value) => field.normalize(value)),
        ...(field.codec === CODECS.string ? terms : []),
      ];
  await warnOfLooseMatch(connection, field, given, isSought);
  return { column: field.column, values: [...new Set([...given, ...spellings])] };
}

/** Values that came from a SQL date column are stored as days, which a Date at midnight finds. */
function formsOf({ codec }: Field, value: unknown): unknown[] {
  if (codec !== CODECS.date || !types.isDate(value)) return [value];
  if (value.getTime() % 86_400_000 === 0) return [value, dayOf(value, true)];
  return new Date(value).setHours(0, 0, 0, 0) === value.getTime() ? [value, dayOf(value)] : [value];
}

/** Warns if only the old column's collation lets this search find a row. */
async function warnOfLooseMatch(
  connection: Connection,
  field: Field,
  given: unknown[],
  isSought: (value: unknown) => boolean,
): Promise<void> {
  const warning = given.length > 0 && (await collationWarning(connection, field));
  if (!warning) return;
  const found = await new Table(connection, field.model).withValues(field.column, given);
  const isLoose = found.some((row) => !isSought(valueOf(row, field.column)));
  if (isLoose && isFirstWarning(field, 'collation')) warn('FIELDKEY_COLLATION', warning);
}
