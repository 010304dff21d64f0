import { type EntityMetadata, getMetadataArgsStorage } from 'typeorm';
import { type Database, quote, type SqlValue } from '../../common/database/database';

export type Row = SqlValue[];

interface Column {
  name: string;
  /** As the entity declares them, whatever the database stores. */
  type: string;
  length?: number;
}

const ROWS_PER_PAGE = 2000;
/** For a table whose rows have no small bound. */
const LONG_ROWS_PER_PAGE = 100;
const LONG_TYPES = ['blob', 'text', 'mediumtext'];

/** The tables of a store's entities, each after those that it refers to. */
export function tablesOf(database: Database): Table[] {
  const sorted = new Set<EntityMetadata>();
  const add = (entity: EntityMetadata) => {
    for (const { referencedEntityMetadata: parent } of entity.foreignKeys)
      if (parent !== entity) add(parent);
    sorted.add(entity);
  };
  database.entityMetadatas.forEach(add);
  return [...sorted].map((entity) => new Table(entity));
}

/** A table as its entity describes it, which can be walked in any database. */
export class Table {
  readonly name: string;
  readonly columns: Column[];
  /** Where the primary key's columns are in a row. */
  private readonly keyPlaces: number[];
  private readonly pageSize: number;

  constructor(entity: EntityMetadata) {
    const declared = getMetadataArgsStorage().filterColumns(entity.inheritanceTree);
    this.name = entity.tableName;
    this.columns = entity.columns.map(({ databaseName: name, propertyName }) => {
      const { type, length } =
        declared.find((column) => column.propertyName === propertyName)?.options ?? {};
      return { name, type: type as string, length: Number(length) || undefined };
    });
    this.keyPlaces = entity.primaryColumns.map((column) => entity.columns.indexOf(column));
    const hasLongRows = this.columns.some(({ type }) => LONG_TYPES.includes(type));
    this.pageSize = hasLongRows ? LONG_ROWS_PER_PAGE : ROWS_PER_PAGE;
  }

  async count(database: Database): Promise<number> {
    const [row] = await database.withoutDeadline((manager) =>
      manager.query<{ total: number }[]>(`SELECT COUNT(*) AS total FROM ${this.name}`),
    );
    return Number(row?.total);
  }

  /** Every row, in the order of the primary key. That order differs between databases. */
  async *pages(database: Database): AsyncGenerator<Row[]> {
    for await (const { rows } of this.ranges(database)) yield rows;
  }

  /** A page at a time, since a cluster limits the size of a transaction. */
  async clear(database: Database): Promise<void> {
    for await (const { rows, where, values } of this.ranges(database)) {
      // Rows before the page are gone already, so the bound on its last row is all that is needed.
      const last = this.keyOf(rows.at(-1) as Row);
      const keys = this.keyNames(database);
      const upTo = keys.reduceRight(
        (rest, key) => (rest ? `${key} < ? OR (${key} = ? AND (${rest}))` : `${key} <= ?`),
        '',
      );
      const bounds = last.flatMap((value, at) => (at < last.length - 1 ? [value, value] : [value]));
      await database.query(`DELETE FROM ${this.name} WHERE ${where} AND (${upTo})`, [
        ...values,
        ...bounds,
      ]);
    }
  }

  /** Names a row by its primary key. */
  describe(row: Row): string {
    const parts = this.keyPlaces.map((at) => {
      const value = row[at];
      const text = Buffer.isBuffer(value) ? `x'${value.toString('hex')}'` : JSON.stringify(value);
      return `${this.columns[at]?.name} = ${text}`;
    });
    return `the row of ${this.name} with ${parts.join(' and ')}`;
  }

  /**
   * After the key (a, b) it asks for `a = ? AND b > ?`, and when that runs out for `a > ?`. Each is
   * a range of the index on every database, which `(a, b) > (?, ?)` is not.
   */
  private async *ranges(database: Database) {
    const keys = this.keyNames(database);
    const names = this.columns.map(({ name }) => quote(database.manager, name));
    for (let values: Row = []; ;) {
      const terms = values.map((_, at) => `${keys[at]} ${at < values.length - 1 ? '=' : '>'} ?`);
      const where = terms.join(' AND ') || '1 = 1';
      const sql = `SELECT ${names.join(',')} FROM ${this.name} WHERE ${where}
        ORDER BY ${keys.join(',')} LIMIT ${this.pageSize}`;
      const found = await database.onPrimary((manager) =>
        manager.query<Record<string, SqlValue>[]>(sql, values),
      );
      const rows = found.map((row) => this.columns.map(({ name }) => row[name] as SqlValue));
      if (rows.length > 0) yield { rows, where, values };
      if (rows.length === this.pageSize) values = this.keyOf(rows.at(-1) as Row);
      else if (values.length > 1) values = values.slice(0, -1);
      else return;
    }
  }

  private keyNames({ manager }: Database): string[] {
    return this.keyPlaces.map((at) => quote(manager, (this.columns[at] as Column).name));
  }

  private keyOf(row: Row): Row {
    return this.keyPlaces.map((at) => row[at] as SqlValue);
  }
}
