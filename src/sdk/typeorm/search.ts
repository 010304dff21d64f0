import { And, type EntityMetadata, In, InstanceChecker, IsNull, Not } from 'typeorm';
import type { EncryptedTables } from '../core';
import { ownCondition } from './hooks/query-guard';
import { fieldsOf } from './model/entity-model';
import type { Field } from './model/field';
import { isObject, type Row } from './model/orm';

/** Turns conditions on encrypted properties into conditions on their indexes, and keeps the rest. */
export async function conditionsOf(
  tables: EncryptedTables,
  entity: EntityMetadata,
  wanted: unknown,
  prefix = '',
): Promise<unknown> {
  if (Array.isArray(wanted))
    return Promise.all(wanted.map((either) => conditionsOf(tables, entity, either, prefix)));
  if (!isObject(wanted) || InstanceChecker.isFindOperator(wanted)) return wanted;
  const entries = Object.entries(wanted).map(async ([name, value]): Promise<[string, unknown]> => {
    const path = prefix + name;
    for (const field of fieldsOf(entity)) {
      const index = field.indexes.find(({ suffix }) => field.column.propertyPath + suffix === path);
      const column = field.column.propertyPath === path ? field.column : index?.column;
      const nullTest = column && nullTestOf(value);
      if (nullTest) return [column.propertyName, nullTest];
      if (index) return conditionOf(tables, field, index, value);
      if (field.column.propertyPath === path)
        throw new TypeError(`${field.label} has no blind index`);
    }
    if (entity.hasEmbeddedWithPropertyPath(path))
      return [name, await conditionsOf(tables, entity, value, `${path}.`)];
    const related = entity.findRelationWithPropertyPath(path)?.inverseEntityMetadata;
    return [name, related ? await conditionsOf(tables, related, value) : value];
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
  tables: EncryptedTables,
  field: Field,
  index: Field['indexes'][number],
  wanted: unknown,
): Promise<[string, unknown]> {
  const operator = InstanceChecker.isFindOperator(wanted) ? wanted : undefined;
  if (operator && operator.type !== 'in' && operator.type !== 'equal')
    throw new TypeError(`${field.label} can be searched only for a value, In() or IsNull()`);
  const values = (
    operator?.type === 'in' ? operator.value : [operator?.value ?? wanted]
  ) as unknown[];
  const found = await tables.search(tables.database.connection, field, values, index);
  if (field.isMoving) return [field.column.propertyName, ownCondition(In(found.values))];
  const isList = operator || found.values.length > 1;
  return [index.column.propertyName, isList ? In(found.values) : found.values[0]];
}
