import type { ValueType } from '../core';

// What the generator writes, because Prisma keeps no comments, keys or relations for run time.

/** The options of `/// @encrypted(...)`. A comment holds no code, so functions go by name. */
export interface Annotation {
  type?: ValueType;
  category?: string;
  subject?: { prefix: string; column: string };
  mask?: string;
  blindIndex?: boolean | { normalize?: string; unique?: boolean };
  from?: string;
  maxBytes?: number;
  aad?: { table?: string; column?: string; subject?: Annotation['subject'] };
}

export interface ScalarSchema {
  column: string;
  /** Prisma's type, such as `Int`, and the name after `@db.` */
  type: string;
  nativeType?: string;
  isNullable: boolean;
  /** The function in `@default`, such as `autoincrement()` or `uuid(4)`. */
  generatedBy?: string;
  /** The constant in `@default`. */
  default?: unknown;
  encrypted?: Annotation;
}

export interface RelationSchema {
  model: string;
  isList: boolean;
  /** The same relation in the other model. Absent if that side is ignored. */
  opposite?: string;
  /** Each field of this model that holds the foreign key, and the field that it references. */
  keys: Record<string, string>;
}

export interface ModelSchema {
  table: string;
  schema?: string;
  ids: string[];
  /** The fields of each primary or unique key, by its name in `where`. */
  uniques: Record<string, string[]>;
  scalars: Record<string, ScalarSchema>;
  relations: Record<string, RelationSchema>;
}

export interface Schema {
  dialect: 'postgres' | 'mysql' | 'sqlite';
  /** Tells whether a Prisma client was generated from the same annotations. */
  annotations: string[];
  models: Record<string, ModelSchema>;
}

/** The `@encrypted` comments in a schema's text, whatever its layout and order of files. */
export const annotationsIn = (text: string): string[] =>
  Array.from(text.matchAll(/\/\/\/.*?(@encrypted\b.*)/g), ([, line = '']) => line.trim()).sort();

/** The helper fields that application code never sees. A mask is there to be read. */
export const hiddenFieldsOf = ({ scalars }: ModelSchema): string[] =>
  Object.entries(scalars).flatMap(([name, { encrypted }]) => [
    ...(encrypted?.blindIndex ? [`${name}Index`] : []),
    ...(encrypted?.from ? [`${name}CipherText`, `${name}Moved`] : []),
  ]);

/**
 * The unique keys as application code names them, with `email` in the place of `emailIndex`. While
 * a column is being moved, only a key on the old column finds every row.
 */
export function uniqueKeysOf({ scalars, uniques }: ModelSchema) {
  const keys: Record<string, { storedName: string; fields: string[] }> = {};
  for (const [storedName, stored] of Object.entries(uniques)) {
    const fields = stored.map((name) => {
      const owner = name.replace(/Index$/, '');
      return scalars[owner]?.encrypted?.blindIndex ? owner : name;
    });
    if (fields.some((name, at) => name !== stored[at] && scalars[name]?.encrypted?.from)) continue;
    keys[storedName === stored.join('_') ? fields.join('_') : storedName] = { storedName, fields };
  }
  return keys;
}
