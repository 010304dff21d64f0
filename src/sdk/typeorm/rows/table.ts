import type { Driver, EntityMetadata, QueryRunner } from 'typeorm';
import type { Field } from '../model/field';
import { fieldsOf } from '../model/fields-of';
import {
  type Column,
  dataSourceOf,
  dialectOf,
  isInteger,
  isSqlDate,
  chunksOf,
  type Row,
  valueOf,
  type Values,
} from '../model/orm';
import { viewOf } from '../model/row-view';

type Lock = 'FOR UPDATE' | 'FOR UPDATE SKIP LOCKED';
/** Adds a parameter to a statement and gives its placeholder. */
type Bind = (column: Column, value: unknown) => string;

const UUID = /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/;
/** SQLite nests at most 1,000 conditions. */
const ROWS_PER_SELECT = 500;
/** Each row walks the CASE of each column, so this cost grows with the square. */
const ROWS_PER_UPDATE = 100;

/** An entity's rows as stored: no hook runs, nothing is decrypted and no version or date moves. */
export class Table {
  /** The id and the encrypted fields, and whatever their subjects depend on. */
  readonly columns: Column[];
  private readonly fields: Field[];
  private readonly driver: Driver;
  private readonly name: string;

  constructor(
    private readonly runner: QueryRunner,
    private readonly entity: EntityMetadata,
  ) {
    this.fields = fieldsOf(entity);
    this.driver = dataSourceOf(entity).driver;
    this.name = escapePath(this.driver, entity.tablePath);
    const needed = this.fields.some(({ subjectFunction }) => subjectFunction)
      ? entity.columns.filter(({ isVirtualProperty }) => !isVirtualProperty)
      : [
          ...entity.primaryColumns,
          ...entity.columns.filter(({ isDiscriminator }) => isDiscriminator),
          ...this.fields.flatMap(({ columns, subjectColumns }) => [...columns, ...subjectColumns]),
        ];
    this.columns = [...new Set(needed)];
  }

  keyOf(row: Row): string {
    return JSON.stringify(this.fields[0]?.idOf(row));
  }

  /** By `keyOf`. A lock lasts until the transaction ends. */
  async byIds(ids: Row[], lock?: Lock): Promise<Map<string, Row>> {
    const dialect = dialectOf(dataSourceOf(this.entity));
    // SQLite locks the whole file, and only for a write.
    if (lock && dialect === 'sqlite') await this.runner.query(`DELETE FROM ${this.name} WHERE 0`);
    const ending = lock && ['mysql', 'postgres'].includes(dialect) ? lock : '';
    const found = new Map<string, Row>();
    for (const chunk of chunksOf(ids, ROWS_PER_SELECT))
      for (const row of await this.select((bind) => `${this.isAny(chunk, bind)} ${ending}`))
        found.set(this.keyOf(row), row);
    return found;
  }

  async withValues(column: Column, values: unknown[]): Promise<Row[]> {
    const found: Row[][] = [];
    for (const chunk of chunksOf(values, ROWS_PER_SELECT))
      found.push(await this.select((bind) => this.isIn(column, chunk, bind)));
    return found.flat();
  }

  /** The rows whose column holds this id, and perhaps others that the database holds equal. */
  async withId(column: Column, id: string): Promise<Row[]> {
    if (dialectOf(dataSourceOf(this.entity)) !== 'postgres') return this.withValues(column, [id]);
    // PostgreSQL fails the transaction on a text that the column's type cannot hold.
    const name = this.quote(column);
    if (id.includes('\0')) return [];
    if (column.type === 'uuid') return UUID.test(id) ? this.withValues(column, [id]) : [];
    if (!isInteger(column)) return this.select((bind) => `${name}::text = ${bind(column, id)}`);
    if (!/^-?\d+$/.test(id) || BigInt.asIntN(64, BigInt(id)) !== BigInt(id)) return [];
    return this.select((bind) => `${name} = ${bind(column, id)}::bigint`);
  }

  /** The next rows in the order of their ids. */
  after(last: Row | undefined, limit: number): Promise<Row[]> {
    const ids = this.entity.primaryColumns;
    const order = `ORDER BY ${ids.map((id) => this.quote(id)).join(', ')} LIMIT ${limit}`;
    if (!last) return this.select(() => `1 = 1 ${order}`);
    return this.select((bind) => {
      // Spelt out, because MariaDB uses no index for (a, b) > (?, ?).
      const beyond = ids.map((_id, at) =>
        ids
          .slice(0, at + 1)
          .map(
            (id, own) => `${this.quote(id)} ${own < at ? '=' : '>'} ${bind(id, valueOf(last, id))}`,
          )
          .join(' AND '),
      );
      return `${beyond.join(' OR ')} ${order}`;
    });
  }

  async update(changes: { row: Row; columns: Values }[]): Promise<void> {
    const kept = this.keptStamps();
    for (const chunk of chunksOf(changes, ROWS_PER_UPDATE))
      await this.run((bind) => {
        const changed = new Set(chunk.flatMap(({ columns }) => [...columns.keys()]));
        const assignments = [...changed].map((column) => {
          const cases = chunk
            .filter(({ columns }) => columns.has(column))
            .map(
              ({ row, columns }) =>
                `WHEN ${this.is(row, bind)} THEN ${bind(column, columns.get(column))}`,
            );
          return `${this.quote(column)} = CASE ${cases.join(' ')} ELSE ${this.quote(column)} END`;
        });
        const rows = chunk.map(({ row }) => row);
        return `UPDATE ${this.name} SET ${[...assignments, ...kept].join(', ')} WHERE ${this.isAny(rows, bind)}`;
      });
  }

  /** For a column that the entity does not map. */
  async setNull(name: string, rows: Row[]): Promise<void> {
    const column = this.driver.escape(name);
    for (const chunk of chunksOf(rows, ROWS_PER_SELECT))
      await this.run(
        (bind) =>
          `UPDATE ${this.name} SET ${[`${column} = NULL`, ...this.keptStamps()].join(', ')} WHERE ${column} IS NOT NULL AND (${this.isAny(chunk, bind)})`,
      );
  }

  /** Does nothing if the column has changed since the row was read. */
  async replace(row: Row, column: Column, value: unknown): Promise<void> {
    await this.run(
      (bind) =>
        `UPDATE ${this.name} SET ${this.quote(column)} = ${bind(column, value)} WHERE ${this.is(row, bind)} AND ${this.isIn(column, [valueOf(row, column)], bind)}`,
    );
  }

  private async select(condition: (bind: Bind) => string): Promise<Row[]> {
    const { columns, driver, entity } = this;
    const names = columns.map((column) => this.selection(column)).join(', ');
    const found = await this.run(
      (bind) => `SELECT ${names} FROM ${this.name} WHERE ${condition(bind)}`,
    );
    const hydrate = (raw: Row) => (column: Column) =>
      [column, driver.prepareHydratedValue(raw[column.databaseName], column)] as const;
    return (found as Row[]).map((raw) => viewOf(entity, [], columns.map(hydrate(raw))));
  }

  /** A driver would make a Date of a day, in a time zone that TypeORM may not share. */
  private selection(column: Column): string {
    const name = this.quote(column);
    if (!isSqlDate(column) || !this.fields.some((field) => field.column === column)) return name;
    const dialect = dialectOf(dataSourceOf(this.entity));
    if (dialect === 'postgres') return `to_json(${name}) #>> '{}' AS ${name}`;
    return dialect === 'mysql' ? `CAST(${name} AS CHAR) AS ${name}` : name;
  }

  /** Assignments that keep MySQL's ON UPDATE from firing. */
  private keptStamps(): string[] {
    const stamps = this.entity.columns.filter(({ onUpdate }) => onUpdate);
    return stamps.map((column) => `${this.quote(column)} = ${this.quote(column)}`);
  }

  private run(statement: (bind: Bind) => string): Promise<unknown> {
    const parameters: unknown[] = [];
    const sql = statement((column, value) => {
      const at = parameters.push(this.driver.preparePersistentValue(value, column)) - 1;
      return this.driver.createParameter('value', at);
    });
    return this.runner.query(sql, parameters);
  }

  private is(row: Row, bind: Bind): string {
    return this.entity.primaryColumns
      .map((id) => `${this.quote(id)} = ${bind(id, valueOf(row, id))}`)
      .join(' AND ');
  }

  private isAny(rows: Row[], bind: Bind): string {
    const [id, second] = this.entity.primaryColumns as [Column, Column?];
    if (second) return rows.map((row) => this.is(row, bind)).join(' OR ');
    return this.isIn(
      id,
      rows.map((row) => valueOf(row, id)),
      bind,
    );
  }

  private isIn(column: Column, values: unknown[], bind: Bind): string {
    return `${this.quote(column)} IN (${values.map((value) => bind(column, value)).join(', ')})`;
  }

  private quote({ databaseName }: Column): string {
    return this.driver.escape(databaseName);
  }
}

export function escapePath(driver: Driver, path: string): string {
  return path.replace(/[^.]+/g, (part) => driver.escape(part));
}
