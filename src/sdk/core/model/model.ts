import { type Column, type ColumnKind, type Row, textOf, valueOf } from './column';
import type { Field } from './field';
import { CipherText } from './stored-value';
import { propertiesReadBy, type SubjectFunction } from './subject';

export type Dialect = 'postgres' | 'mysql' | 'sqlite' | 'other';

/** How the core reaches the application's database: through its pool, or in one transaction. */
export interface Connection {
  readonly inTransaction: boolean;
  /** Gives rows as the driver does, by column name. */
  query(sql: string, values: unknown[]): Promise<Row[]>;
  execute(sql: string, values: unknown[]): Promise<unknown>;
  /** Inside a transaction, `work` joins it. */
  transaction<Result>(work: (connection: Connection) => Promise<Result>): Promise<Result>;
}

/** Where a table is. A database in memory has no server. */
export interface Address {
  server?: string;
  path: string[];
}

/** A table with encrypted fields, as an ORM maps it. The defaults are for rows that are plain objects. */
export abstract class Model {
  /** What errors and reports call it. */
  abstract readonly name: string;
  abstract readonly tableName: string;
  /** With its schema, if it has one. */
  abstract readonly tablePath: string;
  abstract readonly dialect: Dialect;
  abstract readonly columns: Column[];
  abstract readonly primaryColumns: Column[];
  abstract readonly fields: Field[];

  abstract kindOf(column: Column): ColumnKind | undefined;
  abstract isUnique(column: Column): boolean;
  abstract toDriver(column: Column, value: unknown): unknown;
  abstract fromDriver(column: Column, raw: unknown): unknown;

  /** The id and the encrypted fields, and whatever their subjects depend on. */
  get needed(): Column[] {
    const ofFields = this.fields.flatMap(({ columns, needed }) => [...columns, ...needed]);
    return [...new Set([...this.primaryColumns, ...ofFields])];
  }

  /** The columns that belong to no encrypted field. */
  get plainColumns(): Column[] {
    return this.columns.filter((own) => !this.fields.some(({ columns }) => columns.includes(own)));
  }

  /** The plain columns that an export shows. */
  get exportedColumns(): Column[] {
    return this.plainColumns;
  }

  /** The columns of this table that any model maps. */
  get mappedColumns(): Column[] {
    return this.columns;
  }

  /** The columns that MySQL's ON UPDATE would change. */
  get stamps(): Column[] {
    return [];
  }

  /** Undefined if only the database can tell. */
  get address(): Address | undefined {
    return undefined;
  }

  get quotedPath(): string {
    return this.tablePath.replace(/[^.]+/g, (part) => this.quote(part));
  }

  quote(name: string): string {
    const mark = this.dialect === 'mysql' ? '`' : '"';
    return mark + name.replaceAll(mark, mark + mark) + mark;
  }

  placeholder(at: number): string {
    return this.dialect === 'postgres' ? `$${at + 1}` : '?';
  }

  /** Also counts an index that only the database knows of. Without this, any column may have one. */
  hasUniqueIndex?(connection: Connection, column: Column): Promise<boolean>;

  rowOf(values: Iterable<readonly [Column, unknown]>): Row {
    const row: Row = {};
    for (const [column, value] of values) column.setEntityValue(row, value);
    return row;
  }

  /** Like `valueOf`, for a column that may be a foreign key. */
  keyValueOf(row: Row, column: Column): unknown {
    return valueOf(row, column);
  }

  /** The text in what a row holds for a ciphertext column. */
  cipherTextIn(value: unknown): string | null {
    if (value instanceof CipherText) return value.text;
    return value === null || value === undefined ? null : textOf(value);
  }

  /** The column that a declared subject names. */
  ownerColumn(name: string): Column | undefined {
    return (
      this.columns.find(({ propertyPath }) => propertyPath === name) ??
      this.columns.find(({ databaseName }) => databaseName === name)
    );
  }

  /** Every column, unless the function plainly reads only some. */
  columnsReadBy(subject: SubjectFunction): Column[] {
    const read = propertiesReadBy(subject)?.map((name) => this.ownerColumn(name));
    return read?.every((column) => column !== undefined) ? [...new Set(read)] : this.columns;
  }

  /** A row's id as `after` takes it and reports give it. */
  idMapOf(given: unknown): Row {
    const { primaryColumns } = this;
    const idIn = (column: Column) =>
      typeof given === 'object' && given ? valueOf(given as Row, column) : given;
    return this.rowOf(primaryColumns.map((column) => [column, idIn(column)]));
  }

  /** The row's id, as the database gives it back. */
  idOf(row: Row): string[] {
    return this.primaryColumns.map((column) => {
      const id = this.idText(column, valueOf(row, column));
      if (id !== undefined) return id;
      // Others, such as dates, may come back from the database in another form.
      throw new TypeError(
        `${this.fields[0]?.label} is bound to its row, so ${column.propertyPath} must be set, to a string or a number`,
      );
    });
  }

  idText(column: Column, id: unknown): string | undefined {
    if (typeof id === 'string') return this.kindOf(column) === 'uuid' ? id.toLowerCase() : id;
    return typeof id === 'number' || typeof id === 'bigint' ? String(id) : undefined;
  }
}
