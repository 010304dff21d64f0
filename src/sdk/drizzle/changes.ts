import { type Sealed, UnencryptedWriteError } from '../core';
import { asStored } from './column';
import { textOf } from './guard';
import { causeOf } from './handle';
import {
  type Column,
  COLUMNS,
  type Config,
  type Dialect,
  drizzle,
  is,
  type Kind,
  list,
  override,
  type Row,
  type Sql,
  sql,
  type Table,
} from './orm';
import type { Run } from './run';
import { type EncryptedTable, propertiesOf } from './schema';

// A value is sealed for a row's subject, so an update or an upsert reads its rows first. It takes
// no lock while it waits for the service. Instead its statement fails if a row has changed since.

/** The caller's own object behind a builder's row or `set`. The core knows if it is outdated. */
export const originals = new WeakMap<Row, Row>();

/** A stored row, and how a statement finds it again. */
export interface Target {
  stored: Row;
  identity: string;
  version: string;
  /** What the caller of `findTargets` also selected. */
  extra?: unknown;
}

const CHANGED = 'fieldkey_row_changed';

/** Raises an error when it is evaluated. `operand` keeps the database from doing that early. */
export function failure(kind: Kind, operand: unknown): Sql {
  const mark = sql.raw(`'${CHANGED}'`);
  if (kind === 'postgres') return sql`concat(${mark}, ${operand})::int::text`;
  if (kind === 'mysql') return sql`exp(1000 + length(concat(${mark}, ${operand})))`;
  return sql`json_extract('{}', ${mark} || ${operand})`;
}

export function isFailure(error: unknown): boolean {
  return String((causeOf(error) as Error | undefined)?.message).includes(CHANGED);
}

/** One text for the exact values of these columns, whatever their types and collations. */
function digest(kind: Kind, columns: Column[]): Sql {
  if (kind === 'postgres')
    return sql`encode(sha256(convert_to(row(${list(columns)})::text, 'UTF8')), 'hex')`;
  const quoted = columns.map((column) => sql`quote(${column})`);
  if (kind === 'sqlite') return sql`(${sql.join(quoted, sql` || ',' || `)})`;
  return sql`sha2(concat(${list(quoted.map((part) => sql`sha2(${part}, 256)`))}), 256)`;
}

function digestsOf({ handle: { kind } }: Run, table: EncryptedTable, alias: Table) {
  const of = (keys: string[]) =>
    digest(
      kind,
      keys.map((key) => table.column(key, alias)),
    );
  return { identity: of(table.ids), version: of(propertiesOf(table.model.needed)) };
}

/** A transaction cannot try again after an error, so there it does lock the rows. */
export async function findTargets(
  run: Run,
  table: EncryptedTable,
  query: Pick<Config, 'table' | 'where' | 'limit'>,
  extra?: Sql,
): Promise<Target[]> {
  const { inTransaction, kind } = run.handle;
  const alias = query.table as Table;
  const stored = Object.fromEntries(
    propertiesOf(table.model.needed).map((key) => [key, table.column(key, alias)]),
  );
  const strength = kind === 'postgres' ? 'no key update' : 'update';
  const targets = (await run.select(
    { stored, ...digestsOf(run, table, alias), ...(extra && { extra }) },
    { ...query, lockingClause: inTransaction ? { strength, config: {} } : undefined },
  )) as unknown as Target[];
  run.assumed.push(targets.map(({ version }) => version));
  return targets;
}

/**
 * A dialect whose `set` gives each target the columns that were sealed for it, then the caller's
 * other columns. The statement fails if it meets a row that is not one of the targets as read.
 */
export function assigning(
  run: Run,
  table: EncryptedTable,
  alias: Table,
  { targets, rows, rest }: { targets: Target[]; rows: Sealed['rows']; rest: Row },
): Dialect {
  const { kind, shared } = run.handle;
  const { identity, version } = digestsOf(run, table, alias);
  const fail = failure(kind, identity);
  const versions = targets.map((target) => target.version);
  const keys = new Set(rows.flatMap((row) => Object.keys(row)));
  if (keys.size === 0) keys.add(table.model.fields[0]?.cipherText.propertyPath as string);
  // MySQL assigns from left to right, so only the first still sees the version that was read.
  const assignments = [...keys].map((key, place) => {
    const column = table.column(key, alias);
    const cases = targets.map((target, at) => {
      const row = rows[at] as Row;
      const value = key in row ? new drizzle.Param(row[key], column) : column;
      return sql` when ${target.identity} then ${value}`;
    });
    const which =
      place > 0
        ? identity
        : sql`case when ${version} in ${versions} then ${identity} else ${fail} end`;
    const value = cases.length > 0 ? sql`case ${which}${sql.join(cases)} else ${column} end` : fail;
    return sql`${sql.identifier(table.nameOf(key))} = ${value}`;
  });
  const others = shared.dialect.buildUpdateSet(table.stored, rest);
  const all = list(others.queryChunks.length > 0 ? [...assignments, others] : assignments);
  return override(shared.dialect, { buildUpdateSet: () => all });
}

/** The `set` of an update or an upsert. */
export class Edit {
  /** The columns that Drizzle can write as they were given. */
  readonly rest: Row;
  private readonly set: Row;
  private readonly original?: Row;

  constructor(
    private readonly run: Run,
    private readonly table: EncryptedTable,
    set: Row,
  ) {
    this.original = originals.get(set);
    this.set = { ...set };
    for (const key of table.watched) {
      const column = table.table[COLUMNS][key] as Column;
      if (set[key] === undefined && column.onUpdateFn)
        this.set[key] = asChunk(column.onUpdateFn(), column);
    }
    this.rest = table.model.withoutFields(this.set);
  }

  /** The properties that change an encrypted value or its subject. */
  get keys(): string[] {
    const { table, set } = this;
    // A mask or an index follows its value, whatever is given for it.
    const derived = propertiesOf(table.model.fields.flatMap((field) => field.derived));
    return table.watched.filter(
      (key) => set[key] !== undefined && !derived.includes(key) && this.sourceOf(key) !== 'itself',
    );
  }

  /** The new values. `inserted` is the row that an upsert would have added. */
  valuesFor(inserted?: Row): Row {
    const { run, table, set, original } = this;
    const given: Row = {};
    for (const key of this.keys) {
      const isOwn = table.field(key) !== undefined;
      const source = this.sourceOf(key);
      if (source === 'value') given[key] = run.valueOf(set[key]);
      else if (source === 'inserted' && inserted && (isOwn || inserted[key] !== undefined))
        given[key] = inserted[key] ?? null;
      else if (isOwn || table.subjectKeys.includes(key) || source !== 'inserted')
        throw computedValue(table, key);
    }
    if (original) run.handle.shared.tables.remember(given, original);
    return given;
  }

  private sourceOf(key: string): 'value' | 'itself' | 'inserted' | 'computed' {
    const chunk = this.set[key];
    if (is(chunk, drizzle.Param)) return 'value';
    const text = this.textIn(chunk)
      .replace(/["`\s]/g, '')
      .toLowerCase();
    const name = this.table.nameOf(key).toLowerCase();
    if (text === name) return 'itself';
    return [`excluded.${name}`, `values(${name})`].includes(text) ? 'inserted' : 'computed';
  }

  private textIn(chunk: unknown): string {
    if (is(chunk, drizzle.SQL)) return chunk.queryChunks.map((it) => this.textIn(it)).join('');
    if (is(chunk, drizzle.Name)) return chunk.value;
    if (is(chunk, drizzle.Column) && chunk.table === this.table.table)
      return this.run.handle.db.dialect.casing.getColumnCasing(asStored(chunk));
    return textOf(chunk) ?? '?';
  }
}

export const asChunk = (value: unknown, column: Column): unknown =>
  is(value, drizzle.SQL) ? value : new drizzle.Param(value, column);

export function computedValue(table: EncryptedTable, key: string): UnencryptedWriteError {
  const label = table.labelFor([key]);
  return new UnencryptedWriteError(
    table.subjectKeys.includes(key)
      ? `The subject of ${label} depends on ${key}, so the database cannot compute that; give it a value`
      : `${label} is encrypted, so the database cannot compute it; give it a value`,
  );
}
