import { maskName, maskNumber } from '../client';
import {
  type AnyOptions,
  type ColumnDescription,
  describeTable,
  type Field,
  type PlainModel,
} from '../core';
import type { Annotation, ModelSchema, RelationSchema, ScalarSchema, Schema } from './schema';
import { hiddenFieldsOf, uniqueKeysOf } from './schema';

export type NamedFunction = (value: never) => string;

export const BUILT_IN_FUNCTIONS: Record<string, NamedFunction> = {
  maskName,
  maskNumber,
  lowercase: (value: string) => value.toLowerCase(),
};

interface Setting {
  functionNamed(name: string): NamedFunction | undefined;
  /** PostgreSQL's schema for a model that names none. */
  defaultSchema?: string;
}

export interface Relation extends RelationSchema {
  target: PrismaModel;
  /** The foreign key, if the target holds it. */
  targetKeys: Record<string, string>;
}

/** Any model of the schema. A query on one without encrypted fields may still lead to some. */
export class PrismaModel {
  readonly table?: PlainModel;
  readonly fields: Map<string, Field>;
  readonly relations = new Map<string, Relation>();
  readonly hidden: string[];
  readonly uniqueKeys: ReturnType<typeof uniqueKeysOf>;
  /** Each field that a subject is made of, and an encrypted field of that subject. */
  readonly subjects = new Map<string, Field>();
  /** The same for subjects in other rows, which a change of the field would reach by a cascade. */
  readonly referenced = new Map<string, Field>();
  leadsToFields: boolean;

  constructor(
    readonly name: string,
    readonly schema: ModelSchema,
    readonly dialect: Schema['dialect'],
    setting: Setting,
  ) {
    const scalars = Object.entries(schema.scalars);
    const fields = scalars.flatMap(([property, { encrypted }]) =>
      encrypted ? [[property, optionsOf(`${name}.${property}`, encrypted, setting)] as const] : [],
    );
    if (fields.length > 0)
      this.table = describeTable({
        name,
        table: schema.table,
        schema: schema.schema ?? setting.defaultSchema,
        dialect,
        columns: scalars.map(([property, scalar]) => columnOf(property, scalar, this)),
        fields: Object.fromEntries(fields),
      });
    this.fields = new Map(this.table?.fields.map((field) => [field.property, field]));
    this.hidden = hiddenFieldsOf(schema);
    this.uniqueKeys = uniqueKeysOf(schema);
    this.leadsToFields = fields.length > 0;
    for (const field of this.fields.values())
      for (const { propertyPath } of field.subjectColumns) this.subjects.set(propertyPath, field);
  }

  /** The encrypted field that a mask or a hidden field belongs to. */
  ownerOf(helper: string): Field | undefined {
    return this.table?.fields.find(
      ({ columns, property }) =>
        helper !== property && columns.some(({ propertyPath }) => propertyPath === helper),
    );
  }
}

export function describeModels(schema: Schema, setting: Setting): Map<string, PrismaModel> {
  const models = new Map<string, PrismaModel>();
  for (const [name, model] of Object.entries(schema.models))
    models.set(name, new PrismaModel(name, model, schema.dialect, setting));
  for (const model of models.values())
    for (const [name, relation] of Object.entries(model.schema.relations)) {
      const target = models.get(relation.model) as PrismaModel;
      const targetKeys = target.schema.relations[relation.opposite ?? '']?.keys ?? {};
      model.relations.set(name, { ...relation, target, targetKeys });
    }
  for (const model of models.values()) {
    if (model.table) markNeighbours(model);
    for (const [name, field] of model.subjects) markReferenced(model, name, field);
  }
  return models;
}

function markNeighbours(model: PrismaModel): void {
  for (const { target } of model.relations.values()) {
    if (target.leadsToFields) continue;
    target.leadsToFields = true;
    markNeighbours(target);
  }
}

function markReferenced(model: PrismaModel, key: string, field: Field): void {
  for (const { keys, target } of model.relations.values()) {
    const name = keys[key];
    if (!name || target.referenced.has(name)) continue;
    target.referenced.set(name, field);
    markReferenced(target, name, field);
  }
}

function optionsOf(label: string, annotation: Annotation, setting: Setting): AnyOptions {
  const named = (name?: string) => {
    const found = name === undefined ? undefined : setting.functionNamed(name);
    if (name === undefined || typeof found === 'function') return found;
    throw new TypeError(`${label} needs encryptFields(schema, client, { functions: { ${name} } })`);
  };
  const { mask, blindIndex: index } = annotation;
  const blindIndex =
    typeof index === 'object' ? { ...index, normalize: named(index.normalize) } : index;
  return { ...annotation, mask: named(mask), blindIndex };
}

/** Prisma's raw queries type a value by its column, which on SQLite and MySQL says too little. */
const FROM_RAW: Record<string, (raw: unknown) => unknown> = {
  Int: Number,
  Float: Number,
  BigInt: (raw) => BigInt(raw as string),
  Boolean: (raw) => Boolean(Number(raw)),
  DateTime: (raw) => new Date(raw as string),
  Json: (raw): unknown => JSON.parse(raw as string),
};
const KINDS: Record<string, ColumnDescription['kind']> = {
  Int: 'integer',
  BigInt: 'integer',
  Json: 'json',
};

function columnOf(property: string, scalar: ScalarSchema, model: PrismaModel): ColumnDescription {
  const { column, type, nativeType, isNullable } = scalar;
  const { ids, uniques } = model.schema;
  const fromRaw = FROM_RAW[type];
  return {
    property,
    name: column,
    isNullable,
    isId: ids.includes(property),
    isUnique: Object.values(uniques).some((fields) => fields.includes(property)),
    kind: nativeType === 'Uuid' ? 'uuid' : KINDS[type],
    fromDriver: fromRaw && ((raw) => (Array.isArray(raw) ? raw.map(fromRaw) : fromRaw(raw))),
    toDriver: type === 'Json' ? (value) => JSON.stringify(value) : undefined,
  };
}
