// The parts of Drizzle that the adapter relies on. They are declared here and not imported, because
// Drizzle leaves most of them out of its declarations, which are also slow to compile.
/* eslint-disable @typescript-eslint/no-require-imports */

export type Row = Record<string, unknown>;
export type Kind = 'postgres' | 'mysql' | 'sqlite';

export const COLUMNS: unique symbol = Symbol.for('drizzle:Columns');
export const VIEW_CONFIG: unique symbol = Symbol.for('drizzle:ViewBaseConfig');

export interface Table {
  [COLUMNS]: Record<string, Column>;
}

export interface Column {
  name: string;
  table: Table;
  primary: boolean;
  notNull: boolean;
  isUnique: boolean;
  default?: unknown;
  defaultFn?: () => unknown;
  onUpdateFn?: () => unknown;
  autoIncrement?: boolean;
  hasOnUpdateNow?: boolean;
  generatedIdentity?: object;
  getSQLType(): string;
  mapFromDriverValue(value: unknown): unknown;
  mapToDriverValue(value: unknown): unknown;
  shouldDisableInsert(): boolean;
}

export interface Sql {
  queryChunks: unknown[];
  as(alias: string): Aliased;
  mapWith(decoder: unknown): Sql;
}

export interface Aliased {
  sql: Sql;
  fieldAlias: string;
  isSelectionField: boolean;
}

export interface Param {
  value: unknown;
  encoder: unknown;
}

export interface Subquery {
  _: { sql: Sql; selectedFields: Row; alias: string; isWith: boolean };
}

export interface View {
  [VIEW_CONFIG]: { name: string; selectedFields: Row };
}

/** One column of a result, and where its value goes in the object of a row. */
export interface Selected {
  path: string[];
  field: unknown;
}

export interface SetOperator {
  type: string;
  isAll: boolean;
  orderBy?: unknown[];
  rightSelect: { config: Config; getSQL(): Sql };
}

/** What a builder has collected for a select, an insert, an update or a delete. */
export interface Config {
  table: unknown;
  from?: unknown;
  joins?: { table: unknown }[];
  withList?: unknown[];
  where?: Sql;
  fields?: Row;
  fieldsFlat?: Selected[];
  distinct?: unknown;
  setOperators?: SetOperator[];
  returning?: Selected[];
  values?: unknown;
  select?: boolean;
  ignore?: boolean;
  onConflict?: unknown;
  overridingSystemValue_?: boolean;
  set?: Row;
  limit?: unknown;
  lockingClause?: object;
  /** The wrapper's note of each `onConflict` call, which it makes again when the insert runs. */
  conflicts?: Conflict[];
}

export interface Conflict {
  method: (this: object, options: object) => unknown;
  options: { target?: Column | Column[]; set?: Row };
}

export interface Query {
  sql: string;
  params: unknown[];
}

export interface Dialect {
  casing: { getColumnCasing(column: Column): string };
  sqlToQuery(sql: Sql, source?: string): Query;
  buildSelection(fields: Selected[], options?: object): Sql;
  buildSelectQuery(config: Config): Sql;
  buildInsertQuery(config: Config): Sql | { sql: Sql; generatedIds: Row[] };
  buildUpdateQuery(config: Config): Sql;
  buildDeleteQuery(config: Config): Sql;
  buildUpdateSet(table: Table, set: Row): Sql;
}

export type Method = 'execute' | 'all' | 'get' | 'run' | 'values';

export interface Prepared extends Record<Method, (placeholders?: Row, token?: unknown) => unknown> {
  joinsNotNullableMap?: object;
  iterator(placeholders?: Row): AsyncIterable<unknown>;
  getQuery(): Query;
}

export interface Session {
  dialect: Dialect;
  prepareQuery(query: Query, ...options: unknown[]): Prepared;
  /** Only on SQLite. */
  prepareOneTimeQuery?: Session['prepareQuery'];
}

export interface Database {
  _: { fullSchema: Row };
  dialect: Dialect;
  session: Session;
  query: Record<string, object>;
  /** Only on SQLite. */
  resultKind?: 'sync' | 'async';
  $client?: unknown;
  $cache?: { invalidate(options: { tables: Table[] }): Promise<void> };
  transaction<T>(work: (transaction: Database) => T, config?: unknown): T;
  batch?(queries: { _prepare(): Prepared }[]): Promise<unknown[]>;
}

type Class<Instance, Parameters extends unknown[] = never> = new (...all: Parameters) => Instance;

interface Drizzle {
  Column: Class<Column>;
  Param: Class<Param, [value: unknown, encoder?: Column]>;
  Name: Class<{ value: string }>;
  Placeholder: Class<{ name: string }>;
  SQL: Class<Sql, [chunks: unknown[]]> & { Aliased: Class<Aliased> };
  StringChunk: Class<{ value: string[] }>;
  Subquery: Class<Subquery, [sql: Sql, fields: Row, alias: string]>;
  Table: Class<Table>;
  View: Class<View>;
  sql: {
    (text: TemplateStringsArray, ...chunks: unknown[]): Sql;
    identifier: (name: string) => unknown;
    join: (chunks: unknown[], separator?: Sql) => Sql;
    raw: (text: string) => Sql;
  };
  is: <Instance>(value: unknown, type: Class<Instance>) => value is Instance;
  isSQLWrapper: (value: unknown) => value is { getSQL(): Sql };
  mapUpdateSet: (table: Table, set: Row) => Row;
  getTableName: (table: Table) => string;
  orderSelectedFields: (fields: Row) => Selected[];
}

// A caller's ESM build works with this CommonJS one: `is` compares the names of classes.
export const drizzle = require('drizzle-orm') as Drizzle;
export const { getTableName, is, isSQLWrapper, orderSelectedFields, sql } = drizzle;
export const { npmVersion: version } = require('drizzle-orm/version') as { npmVersion: string };

export interface ColumnBuilder {
  notNull(): ColumnBuilder;
  setName(name: string): void;
  build(table: Table): Column;
  buildExtraConfigColumn(table: Table): Column;
}

interface Core {
  customType(type: { dataType(): string }): (name?: string) => ColumnBuilder;
  getTableConfig(table: Table): {
    name: string;
    schema?: string;
    primaryKeys: { columns: Column[] }[];
    uniqueConstraints: { columns: Column[] }[];
    indexes: { config: { unique: boolean; where?: Sql; columns: { name?: string }[] } }[];
  };
}

/** Loads only the one that the application uses. */
export function coreOf(kind: Kind): Core {
  if (kind === 'postgres') return require('drizzle-orm/pg-core') as Core;
  if (kind === 'mysql') return require('drizzle-orm/mysql-core') as Core;
  return require('drizzle-orm/sqlite-core') as Core;
}

const ENTITY_KIND = Symbol.for('drizzle:entityKind');

/** The names of an object's Drizzle classes, from its own up, such as `PgTable` and `Table`. */
export function classNamesOf(object: object): string[] {
  const names: unknown[] = [];
  const prototype = Object.getPrototypeOf(object) as object | null;
  for (let type: unknown = prototype?.constructor; type; type = Object.getPrototypeOf(type))
    names.push(Reflect.get(type, ENTITY_KIND));
  return names.filter((name) => typeof name === 'string');
}

/** Of a table or a dialect. */
export function kindOf(object: object): Kind {
  const [name = ''] = classNamesOf(object);
  if (name.startsWith('Pg')) return 'postgres';
  if (name.startsWith('MySql')) return 'mysql';
  if (name.startsWith('SQLite')) return 'sqlite';
  throw new TypeError('Encrypted columns need Drizzle on PostgreSQL, MySQL or SQLite');
}

/** An object that behaves as `base` does, apart from these properties. `base` may be a proxy. */
export function override<Base extends object>(base: Base, own: Partial<Base> | object): Base {
  return Object.create(base, Object.getOwnPropertyDescriptors<object>(own)) as Base;
}

export const list = (chunks: unknown[]): Sql => sql.join(chunks, sql`, `);
