import { type Field, isObject, type Row, UnencryptedWriteError } from '../core';
import { givenEntries, isGiven, mapObjects, unknownTo } from './arguments';
import { isExact, keysIn, partsOf } from './exact-keys';
import { type Filters, hiddenField, plaintextOf } from './filters';
import type { PrismaModel, Relation } from './models';

/** Where a row sits in a statement's nested writes. */
interface Place {
  /** The relations that lead to it. */
  path: string[];
  /** In a branch of an upsert or the like, which may not run. */
  isOptional: boolean;
  /** The row that it is created under, and the foreign key that it gets from that. */
  parent?: { row: WrittenRow; keys: Record<string, string> };
}

export interface WrittenRow extends Place {
  model: PrismaModel;
  isNew: boolean;
  /** The caller's own object. */
  given: Row;
  /** What Prisma gets in its place. The sealed values are added later. */
  data: Row;
  /** The plaintext of the encrypted fields that it sets. */
  values: Row;
  /** The plain fields whose stored value is certain before the statement has run. */
  keys: Row;
  /** For the statement's own row, if it is updated: the subject's fields may change. */
  maySetSubject?: boolean;
  /** That row as the database has it, once it is locked. */
  stored?: Row;
}

const valueIn = (update: unknown) =>
  isObject(update) && Object.keys(update).join() === 'set' ? update.set : update;

export const cannotMove = ({ label, model }: Field, how: string) =>
  new UnencryptedWriteError(
    `${how} would change the subject of ${label}, and the value would not open again; to give a ${model.name} another owner, call its own update() with that owner's id or a connect`,
  );

/** Finds the rows in the data of one statement, and takes their plaintext out of it. */
export class Writing {
  readonly rows: WrittenRow[] = [];
  /** The `connect`s that give the statement's own row another subject. */
  readonly newOwners: { name: string; relation: Relation }[] = [];
  /** Whether a row may end up elsewhere than at its path. */
  unlinks = false;

  constructor(private readonly filters: Filters) {}

  create(model: PrismaModel, data: unknown, place: Place = { path: [], isOptional: false }) {
    return mapObjects(data, async (copy, given) => {
      const row = this.add({ ...place, model, isNew: true, given, data: copy, keys: {} });
      for (const { property, isMoving, options } of model.fields.values()) {
        // The old column's default is the value, and is sealed like any other.
        const fallback = model.schema.scalars[property]?.default;
        if (isMoving && !(property in row.values) && fallback !== undefined)
          row.values[property] = defaultOf(fallback, options.type);
      }
      for (const [name, value] of givenEntries(copy)) {
        const relation = model.relations.get(name);
        if (!relation && isExact(model, name, value)) row.keys[name] = value;
        if (!relation) continue;
        const connected = keysIn(relation.target, isObject(value) && value.connect);
        for (const [key, referenced] of Object.entries(relation.keys))
          row.keys[key] = connected[referenced];
      }
      return this.nested(row);
    });
  }

  /** `place` is absent for the statement's own row, the only one whose subject may change. */
  update(model: PrismaModel, data: unknown, where: unknown, place?: Place) {
    return mapObjects(data, async (copy, given) => {
      const at = place ?? { path: [], isOptional: false };
      const keys = keysIn(model, where);
      const row = this.add({ ...at, model, isNew: false, given, data: copy, keys });
      const current = Object.fromEntries(partsOf(model, where));
      for (const [name, update] of givenEntries(copy)) {
        const relation = model.relations.get(name);
        if (relation) this.relink(row, name, relation, update, !place);
        if (relation || !model.schema.scalars[name]) continue;
        const value = valueIn(update);
        // As when a loaded row is saved whole. Left out, since it may be spelt differently.
        if (value === current[name] && (model.subjects.has(name) || model.referenced.has(name))) {
          delete copy[name];
          continue;
        }
        keys[name] = isExact(model, name, value) || value === null ? value : undefined;
        const field = model.referenced.get(name) ?? model.subjects.get(name);
        if (!field) continue;
        if (place || keys[name] === undefined)
          throw cannotMove(field, `This update of ${model.name}.${name}`);
        row.maySetSubject = true;
      }
      return this.nested(row);
    });
  }

  updateMany(model: PrismaModel, data: unknown) {
    return mapObjects(data, (copy) => {
      for (const [name] of givenEntries(copy)) {
        const field = model.fields.get(name) ?? model.ownerOf(name);
        if (field)
          throw new UnencryptedWriteError(
            `${field.label} is encrypted for each row, so updateMany cannot set ${name}; call update() on each row`,
          );
        const owned = model.subjects.get(name) ?? model.referenced.get(name);
        if (owned) throw cannotMove(owned, `An updateMany of ${model.name}.${name}`);
      }
      return copy;
    });
  }

  private add(place: Omit<WrittenRow, 'values'>): WrittenRow {
    const row: WrittenRow = { ...place, values: {} };
    const { model, data, values, isNew } = row;
    for (const [name, value] of givenEntries(data)) {
      const owner = model.ownerOf(name);
      // A loaded row brings its mask along, which is then made anew.
      if (owner && (model.hidden.includes(name) || !(owner.property in row.given)))
        throw hiddenField(model, name);
      const field = model.fields.get(name);
      if (owner || field) delete data[name];
      if (!field) continue;
      const own = plaintextOf(
        field,
        isNew || field.options.type === 'json' ? value : valueIn(value),
      );
      if (isObject(own) && isGiven(own) && field.options.type !== 'json')
        throw new UnencryptedWriteError(
          `${field.label} is encrypted, so the database cannot compute with it; load the value, and set the result`,
        );
      if (isGiven(own)) values[name] = own;
    }
    this.rows.push(row);
    return row;
  }

  /** For a relation in an update, whose foreign key the updated row holds. */
  private relink(
    row: WrittenRow,
    name: string,
    relation: Relation,
    writes: unknown,
    isTop: boolean,
  ) {
    const { model } = row;
    const keys = Object.keys(relation.keys);
    const field = keys
      .map((key) => model.referenced.get(key) ?? model.subjects.get(key))
      .find(Boolean);
    const isRequired = keys.every((key) => !model.schema.scalars[key]?.isNullable);
    for (const [operation, argument] of givenEntries(isObject(writes) ? writes : {})) {
      if (argument === false || operation === 'update' || (operation === 'upsert' && isRequired))
        continue;
      for (const key of keys) delete row.keys[key];
      if (!field) continue;
      if (operation !== 'connect' || !isTop)
        throw cannotMove(field, `${operation} in ${model.name}.${name}`);
      row.maySetSubject = true;
      this.newOwners.push({ name, relation });
    }
  }

  private async nested(row: WrittenRow): Promise<Row> {
    const { model, data } = row;
    for (const [name, relation] of model.relations) {
      if (!isGiven(data[name])) continue;
      data[name] = await mapObjects(data[name], async (writes) => {
        for (const [operation, argument] of givenEntries(writes)) {
          if (argument === false) continue;
          refuseTakeover(row, name, relation, operation);
          writes[operation] = await this.operation(row, name, relation, operation, argument);
        }
        return writes;
      });
    }
    return data;
  }

  private operation(
    row: WrittenRow,
    name: string,
    relation: Relation,
    operation: string,
    argument: unknown,
  ) {
    const { filters } = this;
    const { target, isList, targetKeys } = relation;
    const place = { path: [...row.path, name], isOptional: row.isOptional };
    const create = (data: unknown, isOptional: boolean) =>
      this.create(target, data, {
        ...place,
        isOptional: place.isOptional || isOptional,
        parent: { row, keys: targetKeys },
      });
    const one = (where: unknown) =>
      isList ? filters.unique(target, where) : filters.where(target, where);
    const each = (parts: Record<string, (value: unknown, all: Row) => unknown>) =>
      mapObjects(argument, async (copy, original) => {
        for (const [key, value] of givenEntries(copy)) {
          if (!Object.hasOwn(parts, key))
            throw unknownTo(target, `${key} in a nested ${operation}`);
          copy[key] = await parts[key]?.(value, original);
        }
        return copy;
      });
    const many = (where: unknown) => filters.where(target, where);

    this.unlinks ||= operation === 'set' || operation === 'disconnect';
    switch (operation) {
      case 'create':
        return create(argument, false);
      case 'createMany':
        return each({
          data: (data, { skipDuplicates }) => create(data, skipDuplicates === true),
          skipDuplicates: (value) => value,
        });
      case 'connectOrCreate':
        return each({
          where: (where) => filters.unique(target, where),
          create: (data) => create(data, true),
        });
      case 'connect':
      case 'set':
        return filters.unique(target, argument);
      case 'disconnect':
      case 'delete':
        return one(argument);
      case 'deleteMany':
        return many(argument);
      case 'updateMany':
        return each({ where: many, data: (data) => this.updateMany(target, data) });
      case 'upsert':
        return each({
          where: one,
          create: (data) => create(data, true),
          update: (data, { where }) =>
            this.update(target, data, where, { ...place, isOptional: true }),
        });
      case 'update':
        return isList || isWrapped(target, argument)
          ? each({ where: one, data: (data, { where }) => this.update(target, data, where, place) })
          : this.update(target, argument, undefined, place);
      default:
        throw unknownTo(target, `the nested write ${operation}`);
    }
  }
}

/** The update of a to-one relation is either `{ where?, data }` or the data itself. */
function isWrapped({ schema }: PrismaModel, argument: unknown): boolean {
  if (!isObject(argument) || !isObject(argument.data)) return false;
  const names = givenEntries(argument).map(([name]) => name);
  if (!names.every((name) => name === 'where' || name === 'data')) return false;
  const isField = (name: string) => name in schema.scalars || name in schema.relations;
  // For a model with a field that is itself called data, Prisma takes the first reading that fits.
  return !isField('data') || Object.keys(argument.data).every(isField);
}

/** Refuses to set, from the other side of the relation, a foreign key that a subject is made of. */
function refuseTakeover(
  row: WrittenRow,
  name: string,
  relation: Relation,
  operation: string,
): void {
  const { target, targetKeys, isList } = relation;
  const keys = Object.keys(targetKeys);
  const field = keys
    .map((key) => target.subjects.get(key) ?? target.referenced.get(key))
    .find(Boolean);
  // A new row in a one-to-one relation takes the key away from the former one.
  const displaces =
    operation === 'create' &&
    !isList &&
    !row.isNew &&
    keys.some((key) => target.schema.scalars[key]?.isNullable);
  if (field && (displaces || /^(connect|connectOrCreate|set|disconnect)$/.test(operation)))
    throw cannotMove(field, `${operation} in ${row.model.name}.${name}`);
}

function defaultOf(literal: unknown, type?: string): unknown {
  if (type === 'date') return new Date(literal as string);
  if (type === 'bytes') return Buffer.from(literal as string, 'base64');
  return type === 'json' ? JSON.parse(literal as string) : literal;
}

/** What the row will hold in a plain field, if that is certain before the statement runs. */
export function keyOf({ keys, parent, stored }: WrittenRow, name: string): unknown {
  const referenced = parent?.keys[name];
  if (referenced) return keyOf(parent.row, referenced);
  return keys[name] === undefined ? stored?.[name] : keys[name];
}
