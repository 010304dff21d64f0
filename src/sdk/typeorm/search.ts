import { types } from 'node:util';
import {
  And,
  type EntityMetadata,
  In,
  InstanceChecker,
  IsNull,
  Not,
  type QueryRunner,
} from 'typeorm';
import { isFirstWarning, warn } from './errors';
import { ownCondition } from './hooks/query-guard';
import { CODECS, dayOf } from './model/codecs';
import type { Field, FieldIndex } from './model/field';
import { fieldsOf } from './model/fields-of';
import { isObject, type Row, valueOf } from './model/orm';
import { type FieldCipher, searchTerm, storedTerm } from './rows/field-cipher';
import { collationWarning } from './rows/old-column';
import { withRunner } from './rows/own-runner';
import { Table } from './rows/table';

/** Turns conditions on encrypted properties into conditions on their indexes, and keeps the rest. */
export async function conditionsOf(
  cipher: FieldCipher,
  entity: EntityMetadata,
  wanted: unknown,
  prefix = '',
): Promise<unknown> {
  if (Array.isArray(wanted))
    return Promise.all(wanted.map((either) => conditionsOf(cipher, entity, either, prefix)));
  if (!isObject(wanted) || InstanceChecker.isFindOperator(wanted)) return wanted;
  const entries = Object.entries(wanted).map(async ([name, value]): Promise<[string, unknown]> => {
    const path = prefix + name;
    for (const field of fieldsOf(entity)) {
      const index = field.indexes.find(({ suffix }) => field.column.propertyPath + suffix === path);
      const column = field.column.propertyPath === path ? field.column : index?.column;
      const nullTest = column && nullTestOf(value);
      if (nullTest) return [column.propertyName, nullTest];
      if (index) return conditionOf(cipher, field, index, value);
      if (field.column.propertyPath === path)
        throw new TypeError(`${field.label} has no blind index`);
    }
    if (entity.hasEmbeddedWithPropertyPath(path))
      return [name, await conditionsOf(cipher, entity, value, `${path}.`)];
    const related = entity.findRelationWithPropertyPath(path)?.inverseEntityMetadata;
    return [name, related ? await conditionsOf(cipher, related, value) : value];
  });
  const conditions = await Promise.all(entries);
  const all: Row = {};
  for (const [name, condition] of conditions)
    all[name] = name in all ? And(all[name] as never, condition as never) : condition;
  return all;
}

/** The database knows whether a value is null, so this needs no index. */
function nullTestOf(wanted: unknown) {
  const operator = InstanceChecker.isFindOperator(wanted) ? wanted : undefined;
  if (wanted === null || operator?.type === 'isNull') return IsNull();
  return operator?.type === 'not' && operator.child?.type === 'isNull' ? Not(IsNull()) : undefined;
}

async function conditionOf(
  cipher: FieldCipher,
  field: Field,
  index: FieldIndex,
  wanted: unknown,
): Promise<[string, unknown]> {
  const operator = InstanceChecker.isFindOperator(wanted) ? wanted : undefined;
  if (operator && operator.type !== 'in' && operator.type !== 'equal')
    throw new TypeError(`${field.label} can be searched only for a value, In() or IsNull()`);
  const values = (
    operator?.type === 'in' ? operator.value : [operator?.value ?? wanted]
  ) as unknown[];
  const forms =
    index.part || index.normalize ? values : values.flatMap((value) => formsOf(field, value));
  const terms = forms.map((value) => searchTerm(field, index, value));
  const hashes = await cipher.hash(index, terms);
  if (!field.isMoving)
    return [index.column.propertyName, operator || hashes.length > 1 ? In(hashes) : hashes[0]];

  return withRunner(field.entity, undefined, async (runner) => {
    // Until the move ends an index may be missing or outdated, so it only suggests values to look for.
    const suggested = await new Table(runner, field.entity).withValues(index.column, hashes);
    const isSought = (value: unknown) => terms.includes(storedTerm(field, index, value) as string);
    const spellings = suggested.map((row) => valueOf(row, field.column)).filter(isSought);
    const given = index.part
      ? []
      : [...values.map((value) => field.normalize(value)), ...(field.options.type ? [] : terms)];
    await warnOfLooseMatch(runner, field, given, isSought);
    return [field.column.propertyName, ownCondition(In([...new Set([...given, ...spellings])]))];
  });
}

/** Values that came from a SQL date column are stored as days, which a Date at midnight finds. */
function formsOf({ codec }: Field, value: unknown): unknown[] {
  if (codec !== CODECS.date || !types.isDate(value)) return [value];
  if (value.getTime() % 86_400_000 === 0) return [value, dayOf(value, true)];
  return new Date(value).setHours(0, 0, 0, 0) === value.getTime() ? [value, dayOf(value)] : [value];
}

/** Warns if only the old column's collation lets this search find a row. */
async function warnOfLooseMatch(
  runner: QueryRunner,
  field: Field,
  given: unknown[],
  isSought: (value: unknown) => boolean,
): Promise<void> {
  const warning = given.length > 0 && (await collationWarning(runner, field));
  if (!warning) return;
  const found = await new Table(runner, field.entity).withValues(field.column, given);
  const isLoose = found.some((row) => !isSought(valueOf(row, field.column)));
  if (isLoose && isFirstWarning(field, 'collation')) warn('FIELDKEY_COLLATION', warning);
}
