import {
  type EncryptedTables,
  type Field,
  isObject,
  type Row,
  UnencryptedWriteError,
} from '../core';
import { copyOf, givenEntries, isGiven, isNull, listOf, mapObjects } from './arguments';
import type { PrismaModel, Relation } from './models';
import type { Session } from './session';

const LOGICAL = ['AND', 'OR', 'NOT'];
const AGGREGATES = ['_count', '_avg', '_sum', '_min', '_max'];

/** Prisma takes a date as text too. */
export const plaintextOf = ({ options }: Field, value: unknown): unknown =>
  options.type === 'date' &&
  typeof value === 'string' &&
  /^\d{4}-.*T.*(Z|[+-]\d\d:\d\d)$/.test(value)
    ? new Date(value)
    : isNull(value)
      ? null
      : value;

export const hiddenField = (model: PrismaModel, name: string) =>
  new UnencryptedWriteError(
    `${model.name}.${name} is kept by fieldkey; use ${model.ownerOf(name)?.property} instead`,
  );

/** Throws if the database would have to understand this field's ciphertext. */
export function refuseUse(model: PrismaModel, name: string, what: string): void {
  if (model.hidden.includes(name)) throw hiddenField(model, name);
  model.fields.get(name)?.refuseQuery(what);
}

/** For `orderBy`, `having` and the aggregates, where a field may be named at any depth. */
export function refuseUses(model: PrismaModel, value: unknown, what: string): void {
  for (const item of listOf(value)) {
    if (typeof item === 'string') refuseUse(model, item, what);
    if (!isObject(item)) continue;
    for (const [key, inner] of givenEntries(copyOf(item))) {
      if (inner === false) continue;
      refuseUse(model, key, what);
      const target = model.relations.get(key)?.target;
      if (key === '_relevance') refuseUses(model, (inner as Row).fields, what);
      else if (!target && !LOGICAL.includes(key) && !AGGREGATES.includes(key))
        refuseReferences(model, inner);
      else if (typeof inner === 'object') refuseUses(target ?? model, inner, what);
    }
  }
}

/** As in `{ equals: prisma.user.fields.email }`. */
function refuseReferences(model: PrismaModel, filter: unknown): void {
  if (!isObject(filter)) return;
  if (typeof filter._toGraphQLInputType === 'function')
    refuseUse(model, filter.name as string, 'a comparison of fields');
  else for (const key in filter) refuseReferences(model, filter[key]);
}

/** Turns conditions on encrypted fields into conditions on their blind indexes. */
export class Filters {
  constructor(
    private readonly tables: EncryptedTables,
    private readonly session: Session,
  ) {}

  where(model: PrismaModel, where: unknown): Promise<unknown> {
    return mapObjects(where, (copy) => this.conditions(model, copy, {}));
  }

  /** For the `where` of one row, a `cursor` or a `connect`. A key must stay at the top level. */
  unique(model: PrismaModel, where: unknown): Promise<unknown> {
    return mapObjects(where, async (copy) => {
      const keys: Row = {};
      for (const [name, value] of givenEntries(copy)) {
        const key = Object.hasOwn(model.uniqueKeys, name) && model.uniqueKeys[name];
        if (!key || !key.fields.some((field) => model.fields.has(field))) continue;
        const isCompound = key.fields.length > 1;
        if (isCompound ? !isObject(value) : isObject(value) || value === null) continue;
        const parts = isCompound ? copyOf(value as Row) : { [name]: value };
        for (const [part, own] of givenEntries(parts)) {
          const field = model.fields.get(part);
          // The key of a column that is being moved is still that column.
          if (!field || field.isMoving) continue;
          const { column, values } = await this.search(field, [own]);
          delete parts[part];
          parts[column.propertyPath] = values[0];
        }
        delete copy[name];
        Object.assign(keys, isCompound ? { [key.storedName]: parts } : parts);
      }
      return this.conditions(model, copy, keys);
    });
  }

  private async conditions(model: PrismaModel, where: Row, keys: Row): Promise<Row> {
    const indexed: Row[] = [];
    for (const [name, value] of givenEntries(where)) {
      const field = model.fields.get(name);
      const relation = model.relations.get(name);
      if (field) {
        delete where[name];
        indexed.push(...(await this.ofField(model, field, value, false)));
      } else if (relation) where[name] = await this.ofRelation(relation, value);
      else if (LOGICAL.includes(name)) where[name] = await this.where(model, value);
      else if (model.hidden.includes(name)) throw hiddenField(model, name);
      else refuseReferences(model, value);
    }
    if (indexed.length > 0) where.AND = [...listOf(where.AND).filter(isGiven), ...indexed];
    return Object.assign(where, keys);
  }

  private ofRelation({ target, isList }: Relation, filter: unknown): Promise<unknown> {
    return mapObjects(filter, async (copy) => {
      const entries = givenEntries(copy);
      if (!isList && !entries.every(([name]) => name === 'is' || name === 'isNot'))
        return this.conditions(target, copy, {});
      for (const [name, where] of entries) copy[name] = await this.where(target, where);
      return copy;
    });
  }

  private async ofField(
    model: PrismaModel,
    field: Field,
    filter: unknown,
    isNegated: boolean,
  ): Promise<Row[]> {
    const { property } = field;
    const operators = isObject(filter) && !isNull(filter) ? copyOf(filter) : { equals: filter };
    const given = givenEntries(operators);
    refuseReferences(model, operators);
    const other = given.find(
      ([name, value]) =>
        !/^(equals|in|notIn|not)$/.test(name) && !(name === 'mode' && value === 'default'),
    );
    if (other) {
      field.refuseQuery(`a filter with ${other[0]}`);
      return [{ [property]: isNegated ? { not: filter } : filter }];
    }

    const conditions: Row[] = [];
    for (const [name, value] of given) {
      const isNot = isNegated !== name.startsWith('not');
      if (name === 'mode') continue;
      if (isNull(value)) {
        // An old Json column has its own names for null.
        const none = field.isMoving ? value : null;
        conditions.push({ [property]: isNot ? { not: none } : { equals: none } });
      } else if (name === 'not' && isObject(value) && field.options.type !== 'json') {
        conditions.push(...(await this.ofField(model, field, value, isNot)));
      } else {
        const { column, values } = await this.search(
          field,
          /in$/i.test(name) ? listOf(value) : [value],
        );
        conditions.push(oneOf(model, column.propertyPath, values, isNot));
      }
    }
    return conditions;
  }

  private search(field: Field, values: unknown[]) {
    if (values.some((value) => isObject(value) && '_toGraphQLInputType' in value))
      throw new UnencryptedWriteError(
        `${field.label} is encrypted, so it cannot be compared with another field; compare them after loading`,
      );
    const plaintexts = values.map((value) => plaintextOf(field, value));
    return this.tables.search(this.session, field, plaintexts);
  }
}

function oneOf(model: PrismaModel, name: string, values: unknown[], isNot: boolean): Row {
  if (!/^(Boolean|Json)$/.test(model.schema.scalars[name]?.type ?? ''))
    return { [name]: { [isNot ? 'notIn' : 'in']: values } };
  // Old columns of these types have no `in`.
  const any = { OR: values.map((value) => ({ [name]: { equals: value } })) };
  return isNot ? { NOT: any } : any;
}
