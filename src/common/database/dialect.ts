import type { ColumnType } from 'typeorm';
import type { Database, SchemaOptions } from './database';
import type { DatabaseError } from './database-error';

/** The types that an entity may give a column. They are MySQL's names. */
export type EntityColumnType =
  'binary' | 'varbinary' | 'blob' | 'varchar' | 'text' | 'mediumtext' | 'int' | 'bigint';

/** Where a store is. Each dialect adds what it needs to connect. */
export interface Location {
  dialect: string;
  /** The store's path if it is a local file, and undefined if it is on a server. */
  file?: string;
}

/**
 * All that differs between databases. No member has a default, so the compiler refuses a new
 * database that leaves one out.
 */
export interface Dialect<Own extends Location = Location> {
  /** How to write its URL, for the message that refuses one. */
  urlForm: string;

  /** Undefined if the text is no URL of this database. Errors name `setting`, never the text. */
  parseUrl(text: string, setting: string): Own | undefined;

  /** For people to read: holds no user name or password. */
  describe(location: Own): string;

  isSameDatabase(a: Own, b: Own): boolean;

  createDatabase(location: Own, timeoutMs: number, schema: SchemaOptions): Database;

  /** Runs at each start. Returns a warning for each setting that can lose a committed write. */
  checkDurability(database: Database, location: Own): string[] | Promise<string[]>;

  /**
   * Every raw statement passes through here. It is written with `?` placeholders and unquoted
   * camelCase aliases, and must run as such: rewrite whichever of these the database lacks.
   */
  nativeSql(sql: string): string;

  /** Quotes an identifier. */
  quote(name: string): string;

  /** What each type is stored as. A column whose type changes loses its length. */
  columnTypes: Record<EntityColumnType, ColumnType>;

  /** Ends a SELECT so that no other transaction changes its rows until this one has ended. */
  forUpdate: string;

  /** Follows a table that must be read through this index, or its primary key, and never scanned. */
  forceIndex(index?: string): string;

  /** Follows a column: the condition that it equals one of these, and its parameters. */
  oneOf(values: Buffer[]): [sql: string, parameters: Buffer[]];

  /** Ends an INSERT so that a row whose `key` exists adds its `counter` to the stored one. */
  onConflictAdd(table: string, key: readonly string[], counter: string): string;

  /** A query for the `name` of every table in the database, ours or not. */
  tablesSql: string;

  /**
   * A query for the seconds that each other session of this account in this database has been
   * `idle`. Undefined for a local file, whose lock tells whether it is open.
   */
  otherSessionsSql: string | undefined;

  /** Classifies a driver's error, and drops its message, which may hold the parameters. */
  toDatabaseError(error: unknown): DatabaseError;
}

interface ServerLocation {
  hosts: { host: string; port: number }[];
  database: string;
}

/** `Dialect.isSameDatabase` for servers: the two have one name, and a host in common. */
export function isSameOnServer(a: ServerLocation, b: ServerLocation): boolean {
  return (
    a.database === b.database &&
    a.hosts.some((one) => b.hosts.some(({ host, port }) => one.host === host && one.port === port))
  );
}
