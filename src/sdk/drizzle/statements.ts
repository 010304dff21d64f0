import { declarationOf } from './column';
import {
  type Column,
  COLUMNS,
  type Config,
  drizzle,
  is,
  orderSelectedFields,
  type Selected,
  type Sql,
  VIEW_CONFIG,
} from './orm';
import type { Shape } from './results';

export interface Statement {
  kind: 'select' | 'insert' | 'update' | 'delete';
  config: Config;
  /** Set for a write that has to be sealed first. */
  isLater?: boolean;
  /** Set for a relational query, whose encrypted values lie in nested objects. */
  shape?: Shape;
}

/** What the wrapper's dialect built each piece of SQL from. */
export const statements = new WeakMap<Sql, Statement>();

export function resultOf({ fields, fieldsFlat, returning }: Config): Selected[] {
  return returning ?? fieldsFlat ?? orderSelectedFields(fields ?? {});
}

export function sourcesOf({ table, from, joins = [] }: Config): unknown[] {
  return [table, from, ...joins.map((join) => join.table)];
}

/** The subquery or view among `sources` that a column is read from. */
export function derivedSourceOf(column: Column, sources: unknown[]): unknown {
  const alias = drizzle.getTableName(column.table);
  return sources.find((source) =>
    is(source, drizzle.Subquery)
      ? source._.alias === alias
      : is(source, drizzle.View) && source[VIEW_CONFIG].name === alias,
  );
}

/** The columns and expressions that a subquery, a view or a builder selects. */
export function selectionOf(source: unknown): unknown[] {
  if (is(source, drizzle.View)) return leavesOf(source[VIEW_CONFIG].selectedFields);
  return leavesOf((source as { _?: { selectedFields?: object } })._?.selectedFields ?? {});
}

function leavesOf(fields: object): unknown[] {
  return Object.keys(fields).flatMap((key) => {
    let field: unknown;
    try {
      field = Reflect.get(fields, key);
    } catch {
      // Drizzle's proxy refuses an expression without an alias, which no outer query can read.
      return [];
    }
    if (is(field, drizzle.Table)) return Object.values(field[COLUMNS]);
    const { Column, SQL, Subquery } = drizzle;
    const isLeaf = [Column, SQL, SQL.Aliased, Subquery].some((type) => is<object>(field, type));
    return isLeaf ? [field] : leavesOf(field as object);
  });
}

/** The first encrypted column that an expression names. */
export function encryptedIn(chunk: unknown): Column | undefined {
  if (declarationOf(chunk)) return chunk as Column;
  if (is(chunk, drizzle.SQL.Aliased)) return encryptedIn(chunk.sql);
  const chunks: unknown = is(chunk, drizzle.SQL) ? chunk.queryChunks : chunk;
  return Array.isArray(chunks) ? chunks.map(encryptedIn).find(Boolean) : undefined;
}
