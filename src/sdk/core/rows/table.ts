import { chunksOf, groupBy } from '../lists';
import { type Column, type Row, valueOf, type Values } from '../model/column';
import type { Connection, Model } from '../model/model';
import { isSealed, storedValueOf } from '../model/stored-value';
import { findReal, realColumnsOf } from './real-columns';

export type Lock = 'FOR UPDATE' | 'FOR UPDATE SKIP LOCKED';
/** Adds a parameter to a statement and gives its placeholder. Without a column, it goes as it is. */
type Bind = (column: Column | undefined, value: unknown) => string;

export interface Change {
  row: Row;
  columns: Values;
}

const UUID = /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/;
/** SQLite nests at most 1,000 conditions. */
const ROWS_PER_SELECT = 500;
/** Each row walks the CASE of each column, so this cost grows with the square. */
const ROWS_PER_CASE = 100;
/** With the rows' ids, this stays within Prisma's limit of 32,766 parameters. */
const VALUES_PER_JOIN = 2000;

/** A model's rows as stored: no hook runs, nothing is decrypted and no version or date moves. */
export class Table {
  private readonly name: string;

  constructor(
    private readonly connection: Connection,
    private readonly model: Model,
    readonly columns: Column[] = model.needed,
  ) {
    this.name = model.quotedPath;
  }

  keyOf(row: Row): string {
    return JSON.stringify(this.model.idOf(row));
  }

  /** By `keyOf`. A lock lasts until the transaction ends. */
  async byIds(ids: Row[], lock?: Lock): Promise<Map<string, Row>> {
    const { dialect } = this.model;
    // SQLite locks the whole file, and only for a write.
    if (lock && dialect === 'sqlite') await this.execute(() => `DELETE FROM ${this.name} WHERE 0`);
    const ending = lock && ['mysql', 'postgres'].includes(dialect) ? lock : '';
    const found = new Map<string, Row>();
    for (const chunk of chunksOf(ids, ROWS_PER_SELECT))
      for (const row of await this.select((bind) => `${this.isAny(chunk, bind)} ${ending}`))
        found.set(this.keyOf(row), row);
    return found;
  }

  withValues(column: Column, values: unknown[]): Promise<Row[]> {
    return this.selectEach(values, (chunk, bind) => this.isIn(column, chunk, bind));
  }

  /** The rows whose column holds one of these ids, and perhaps others that the database holds equal. */
  withIds(column: Column, all: string[]): Promise<Row[]> {
    let [name, cast, ids] = [this.quote(column), '', all];
    const kind = this.model.kindOf(column);
    // PostgreSQL fails the transaction on a text that the column's type cannot hold.
    if (this.model.dialect === 'postgres') {
      const isBigint = (id: string) =>
        /^-?\d+$/.test(id) && BigInt.asIntN(64, BigInt(id)) === BigInt(id);
      if (kind === 'uuid') [cast, ids] = ['::uuid', all.filter((id) => UUID.test(id))];
      else if (kind === 'integer') [cast, ids] = ['::bigint', all.filter(isBigint)];
      else [name, ids] = [`${name}::text`, all.filter((id) => !id.includes('\0'))];
    }
    return this.selectEach(
      ids,
      (chunk, bind) => `${name} IN (${chunk.map((id) => bind(undefined, id) + cast).join(', ')})`,
    );
  }

  /** The next rows in the order of their ids. */
  after(last: Row | undefined, limit: number): Promise<Row[]> {
    const ids = this.model.primaryColumns;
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

  async update(changes: Change[]): Promise<void> {
    if (this.model.dialect === 'postgres')
      for (const chunk of alikeChunksOf(changes))
        await this.execute((bind) => this.updateByJoin(chunk, bind));
    else
      for (const chunk of chunksOf(changes, ROWS_PER_CASE))
        await this.execute((bind) => this.updateByCase(chunk, bind));
  }

  /** For a column that the model does not map. */
  async setNull(name: string, rows: Row[]): Promise<void> {
    const column = this.model.quote(name);
    for (const chunk of chunksOf(rows, ROWS_PER_SELECT))
      await this.execute(
        (bind) =>
          `UPDATE ${this.name} SET ${[`${column} = NULL`, ...this.keptStamps()].join(', ')} WHERE ${column} IS NOT NULL AND (${this.isAny(chunk, bind)})`,
      );
  }

  /** Does nothing if the column has changed since the row was read. */
  async replace(row: Row, column: Column, value: unknown): Promise<void> {
    await this.execute(
      (bind) =>
        `UPDATE ${this.name} SET ${this.quote(column)} = ${bind(column, value)} WHERE ${this.is(row, bind)} AND ${this.isIn(column, [valueOf(row, column)], bind)}`,
    );
  }

  private async selectEach<Item>(items: Item[], condition: (chunk: Item[], bind: Bind) => string) {
    const found: Row[][] = [];
    for (const chunk of chunksOf(items, ROWS_PER_SELECT))
      found.push(await this.select((bind) => condition(chunk, bind)));
    return found.flat();
  }

  private async select(condition: (bind: Bind) => string): Promise<Row[]> {
    const rows = await this.read(this.columns, condition);
    const formerIds = await this.formerIdsFor(rows);
    return formerIds.length > 0 ? this.read([...this.columns, ...formerIds], condition) : rows;
  }

  /** Asked only while a value needs one, so that a migration can drop the column at any moment. */
  private async formerIdsFor(rows: Row[]): Promise<Column[]> {
    const wanted = this.model.fields.flatMap((field) => {
      const hasOwnKey = (row: Row) => {
        const { cipherText } = storedValueOf(field, row);
        return !!cipherText && !isSealed(cipherText);
      };
      return field.formerId && rows.some(hasOwnKey) ? [field.formerId] : [];
    });
    const real = wanted.length > 0 ? await realColumnsOf(this.connection, this.model) : [];
    return wanted.filter((column) => findReal(real, column));
  }

  private async read(columns: Column[], condition: (bind: Bind) => string): Promise<Row[]> {
    const { model } = this;
    const names = columns.map((column) => this.selection(column)).join(', ');
    const found = await this.connection.query(
      ...this.statement((bind) => `SELECT ${names} FROM ${this.name} WHERE ${condition(bind)}`),
    );
    return found.map((raw) =>
      model.rowOf(columns.map((own) => [own, model.fromDriver(own, raw[own.databaseName])])),
    );
  }

  /** A driver would make a Date of a day, in a time zone that the ORM may not share. */
  private selection(column: Column): string {
    const { model } = this;
    const name = this.quote(column);
    // A driver that parses JSON on only some servers could not tell a string from unparsed text.
    if (model.kindOf(column) === 'json')
      return `${model.dialect === 'postgres' ? `to_json(${name})::text` : `CAST(${name} AS CHAR)`} AS ${name}`;
    if (model.kindOf(column) !== 'date') return name;
    if (model.dialect === 'postgres') return `to_json(${name}) #>> '{}' AS ${name}`;
    return model.dialect === 'mysql' ? `CAST(${name} AS CHAR) AS ${name}` : name;
  }

  private updateByCase(changes: Change[], bind: Bind): string {
    const changed = new Set(changes.flatMap(({ columns }) => [...columns.keys()]));
    const assignments = [...changed].map((column) => {
      const cases = changes
        .filter(({ columns }) => columns.has(column))
        .map(
          ({ row, columns }) =>
            `WHEN ${this.is(row, bind)} THEN ${bind(column, columns.get(column))}`,
        );
      return `${this.quote(column)} = CASE ${cases.join(' ')} ELSE ${this.quote(column)} END`;
    });
    const rows = changes.map(({ row }) => row);
    return `UPDATE ${this.name} SET ${[...assignments, ...this.keptStamps()].join(', ')} WHERE ${this.isAny(rows, bind)}`;
  }

  /** For changes of the same columns. PostgreSQL plans this faster than a CASE. */
  private updateByJoin(changes: Change[], bind: Bind): string {
    const ids = this.model.primaryColumns;
    const changed = [...(changes[0] as Change).columns.keys()];
    const all = [...ids, ...changed];
    // This row matches none. It gives each placeholder below it the type of its column.
    const types = all.map((column) => `(SELECT ${this.quote(column)} FROM ${this.name} LIMIT 0)`);
    const values = changes.map(({ row, columns }) => [
      ...ids.map((id) => bind(id, valueOf(row, id))),
      ...changed.map((column) => bind(column, columns.get(column))),
    ]);
    const list = [types, ...values].map((row) => `(${row.join(', ')})`).join(', ');
    const pairs = all.map((column, at) => `${this.quote(column)} = given.column${at + 1}`);
    const matches = pairs.slice(0, ids.length).map((pair) => `stored.${pair}`);
    return `UPDATE ${this.name} AS stored SET ${pairs.slice(ids.length).join(', ')}
      FROM (VALUES ${list}) AS given WHERE ${matches.join(' AND ')}`;
  }

  /** Assignments that keep MySQL's ON UPDATE from firing. */
  private keptStamps(): string[] {
    return this.model.stamps.map((column) => `${this.quote(column)} = ${this.quote(column)}`);
  }

  private execute(write: (bind: Bind) => string): Promise<unknown> {
    return this.connection.execute(...this.statement(write));
  }

  private statement(write: (bind: Bind) => string): [string, unknown[]] {
    const { model } = this;
    const parameters: unknown[] = [];
    const sql = write((column, value) => {
      const at = parameters.push(column ? model.toDriver(column, value) : value) - 1;
      return model.placeholder(at);
    });
    return [sql, parameters];
  }

  private is(row: Row, bind: Bind): string {
    return this.model.primaryColumns
      .map((id) => `${this.quote(id)} = ${bind(id, valueOf(row, id))}`)
      .join(' AND ');
  }

  private isAny(rows: Row[], bind: Bind): string {
    const [id, second] = this.model.primaryColumns as [Column, Column?];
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
    return this.model.quote(databaseName);
  }
}

/** One change for each row, in lists whose changes set the same columns. */
function* alikeChunksOf(changes: Change[]): Generator<Change[]> {
  const merged = [...groupBy(changes, ({ row }) => row).values()].map((own) =>
    own.reduce((one, { row, columns }) => ({
      row,
      columns: new Map([...columns, ...one.columns]),
    })),
  );
  const namesOf = ({ columns }: Change) =>
    [...columns.keys()].map((own) => own.databaseName).join();
  for (const alike of groupBy(merged, namesOf).values())
    yield* chunksOf(alike, Math.ceil(VALUES_PER_JOIN / (alike[0] as Change).columns.size));
}
