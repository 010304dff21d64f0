import type { Sealed } from '../core';
import { Guard, type Search } from './guard';
import type { Handle } from './handle';
import { type Config, drizzle, is, type Row, type Selected, type Sql, sql } from './orm';
import type { Shape } from './results';
import type { EncryptedTable } from './schema';
import type { Statement } from './statements';

/** A statement that needs nothing more from the service before it is sent. */
export interface Staged {
  sql: Sql;
  /** Replaces the selection that Drizzle would map the rows with. */
  fields?: Selected[];
  shape?: Shape;
  /** Set for a write: what it has sealed, which then opens without a call. */
  texts?: Sealed['texts'];
  /** What MySQL's `$returningId()` answers from. */
  generatedIds?: Row[];
  /** Must follow in the same transaction. */
  finish?(own: Handle): Promise<void>;
}

/** One attempt to execute a statement or a batch. */
export class Run {
  /** The versions of the rows that it relies on. Another attempt is useless if they are the same. */
  readonly assumed: unknown[] = [];
  /** On SQLite, the highest id that this run has given out. */
  readonly lastIds = new Map<EncryptedTable, number>();

  constructor(
    readonly handle: Handle,
    readonly placeholders: Row = {},
  ) {}

  /** Takes a parameter, a placeholder or a bare value. */
  valueOf(chunk: unknown): unknown {
    const value = is(chunk, drizzle.Param) ? chunk.value : chunk;
    if (!is(value, drizzle.Placeholder)) return value;
    if (value.name in this.placeholders) return this.placeholders[value.name];
    throw new Error(`No value for placeholder "${value.name}" was provided`);
  }

  /** Refuses what cannot be done, and turns comparisons with plaintext into searches. */
  async check(unchecked: Sql, statement?: Statement): Promise<Sql> {
    const guard = new Guard(this.handle.shared.schema);
    const checked = guard.query(unchecked, statement);
    await Promise.all(guard.searches.map((search) => this.fill(search)));
    return checked;
  }

  /** Reads past Drizzle's cache, and opens nothing. */
  async select(fields: Row, config?: Config): Promise<Row[]> {
    const { db, kind } = this.handle;
    const fieldsFlat = drizzle.orderSelectedFields(fields);
    const built = config
      ? db.dialect.buildSelectQuery({ ...config, fieldsFlat, setOperators: [] })
      : sql`select ${db.dialect.buildSelection(fieldsFlat)}`;
    const query = db.dialect.sqlToQuery(built);
    const rows =
      kind === 'sqlite'
        ? db.session.prepareOneTimeQuery?.(query, fieldsFlat, 'all', true).all(this.placeholders)
        : db.session.prepareQuery(query, fieldsFlat).execute(this.placeholders);
    return (await rows) as Row[];
  }

  private async fill(search: Search): Promise<void> {
    const { handle } = this;
    const { field, index, column, isList, isNegated } = search;
    const given = search.values.map((value) => this.valueOf(value));
    const all = isList ? given.flat() : given;
    const sought = all.filter((value) => value !== null && value !== undefined);
    const found = await handle.shared.tables.search(handle, field, sought, index);
    const stored = handle.shared.schema
      .get(column.table)
      .column(found.column.propertyPath, column.table);
    const values: unknown[] = found.values.map((value) => new drizzle.Param(value, stored));
    // As in SQL, a null equals nothing, and differs from nothing.
    if (sought.length < all.length) values.push(sql`null`);
    search.condition.queryChunks.push(
      values.length > 0
        ? sql`${stored} ${sql.raw(isNegated ? 'not in' : 'in')} ${values}`
        : sql.raw(isNegated ? '1 = 1' : '1 = 0'),
    );
  }
}
