import { And, type EntityMetadata, In, InstanceChecker, IsNull } from 'typeorm';
import type { Field, FieldIndex } from './model/field';
import { fieldsOf } from './model/fields-of';
import { isObject, type Row, valueOf } from './model/orm';
import { type FieldCipher, searchTerm, storedTerm } from './rows/field-cipher';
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

async function conditionOf(
  cipher: FieldCipher,
  field: Field,
  index: FieldIndex,
  wanted: unknown,
): Promise<[string, unknown]> {
  const operator = InstanceChecker.isFindOperator(wanted) ? wanted : undefined;
  if (wanted === null || operator?.type === 'isNull')
    return [(index.part ? index.column : field.column).propertyName, IsNull()];
  if (operator && operator.type !== 'in' && operator.type !== 'equal')
    throw new TypeError(`${field.label} can be searched only for a value, In() or IsNull()`);
  const values = (
    operator?.type === 'in' ? operator.value : [operator?.value ?? wanted]
  ) as unknown[];
  const terms = values.map((value) => searchTerm(field, index, value));
  const hashes = await cipher.hash(index, terms);
  if (!field.isMoving) return [index.column.propertyName, operator ? In(hashes) : hashes[0]];

  // Until the move ends an index may be missing or outdated, so it only suggests values to look for.
  const suggested = await withRunner(field.entity, undefined, (runner) =>
    new Table(runner, field.entity).withValues(index.column, hashes),
  );
  const spellings = suggested
    .map((row) => valueOf(row, field.column))
    .filter((value) => terms.includes(storedTerm(field, index, value) as string));
  const given = index.part ? [] : [...values, ...(field.options.type ? [] : terms)];
  return [field.column.propertyName, In([...new Set([...given, ...spellings])])];
}
