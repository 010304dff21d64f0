import { chunksOf } from '../core';
import { asChunk, computedValue, failure } from './changes';
import { type Column, drizzle, is, type Row, type Sql, sql } from './orm';
import type { Run } from './run';
import type { EncryptedTable } from './schema';

/** One row of an insert. */
export interface NewRow {
  /** What Drizzle writes, by property. */
  chunks: Row;
  /** The values among them that are encrypted or decide a subject. */
  given: Row;
}

/** Within each database's limit on the columns of a result. */
const DEFAULTS_PER_SELECT = 500;

/**
 * Settles a column that a subject depends on, where the rows leave it to a default. Gives false for
 * MySQL's auto-increment, which nothing but an insert can draw from.
 */
export async function settle(run: Run, table: EncryptedTable, key: string, rows: NewRow[]) {
  const { handle } = run;
  const column = table.column(key);
  const isAutomatic = isAutoIncrement(run, table, key);
  const isOpen = ({ chunks, given }: NewRow) => {
    if (is(chunks[key], drizzle.SQL)) throw computedValue(table, key);
    const value = given[key];
    if (!isAutomatic || handle.kind === 'postgres') return value === undefined;
    return (
      value === undefined || value === null || (handle.kind === 'mysql' && Number(value) === 0)
    );
  };
  const open = rows.filter(isOpen);
  if (open.length === 0) return true;
  const fill = (values: unknown[], chunkOf = asChunk) =>
    open.forEach(({ chunks, given }, at) => {
      given[key] = values[at];
      chunks[key] = chunkOf(values[at], column);
    });

  const make = column.defaultFn ?? (column.default === undefined ? column.onUpdateFn : undefined);
  if (make || column.default !== undefined) {
    fill(
      await evaluate(
        run,
        column,
        open.map(() => (make ? make() : column.default)),
      ),
    );
  } else if (!isAutomatic) {
    if (!column.shouldDisableInsert()) fill(open.map(() => null));
  } else if (handle.kind === 'postgres') {
    const ids = await handle.shared.tables.drawIds(handle, table.model, open.length);
    fill(ids.map((id) => column.mapFromDriverValue(id)));
  } else if (handle.kind === 'sqlite') {
    const taken = rows.filter((row) => !open.includes(row)).map(({ given }) => given[key]);
    // Fails if another writer has taken the id meanwhile, which an upsert would otherwise hide.
    const unlessTaken = (id: unknown) =>
      sql`coalesce((select ${failure('sqlite', column)} from ${table.table} where ${column} = ${id}), ${id})`;
    fill(await nextRowIds(run, table, column, open.length, taken), unlessTaken);
  } else {
    for (const { given } of open) given[key] = undefined;
    return false;
  }
  return true;
}

function isAutoIncrement({ handle: { kind } }: Run, table: EncryptedTable, key: string): boolean {
  const column = table.column(key);
  if (table.ids.length > 1 || table.ids[0] !== key)
    return kind === 'mysql' && !!column.autoIncrement;
  if (kind === 'sqlite') return column.getSQLType() === 'integer';
  return !!(column.autoIncrement ?? column.generatedIdentity) || /serial/.test(column.getSQLType());
}

/** Lets the database compute those that are SQL, such as `gen_random_uuid()`. */
async function evaluate(run: Run, column: Column, defaults: unknown[]): Promise<unknown[]> {
  const values = defaults.slice();
  const computed = [...defaults.entries()].filter(([, value]) => is(value, drizzle.SQL));
  for (const chunk of chunksOf(computed, DEFAULTS_PER_SELECT)) {
    const fields = chunk.map(([at, value]): [number, Sql] => [at, sql`${value}`.mapWith(column)]);
    Object.assign(values, ...(await run.select(Object.fromEntries(fields))));
  }
  return values;
}

/** The ids that SQLite would give: with AUTOINCREMENT, never that of a deleted person. */
async function nextRowIds(
  run: Run,
  table: EncryptedTable,
  column: Column,
  count: number,
  taken: unknown[],
): Promise<number[]> {
  const { table: source, model } = table;
  const hasSequences = sql`(select count(*) from sqlite_master where name = 'sqlite_sequence')`;
  const [found] = await run.select({
    max: sql`(select max(${column}) from ${source})`,
    hasSequences,
  });
  const [sequence] = Number(found?.hasSequences)
    ? await run.select({
        last: sql`(select seq from sqlite_sequence where name = ${model.tableName})`,
      })
    : [];
  const used = [found?.max, sequence?.last, run.lastIds.get(table), ...taken];
  const last = used.reduce<number>((most, id) => Math.max(most, Number(id ?? 0)), 0);
  if (!Number.isSafeInteger(last + count)) throw computedValue(table, table.ids[0] as string);
  run.lastIds.set(table, last + count);
  run.assumed.push(last);
  return Array.from({ length: count }, (_id, at) => last + at + 1);
}
