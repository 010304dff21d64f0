import { type Change, chunksOf, type Sealed, UnencryptedWriteError } from '../core';
import { asChunk, assigning, Edit, findTargets, originals, type Target } from './changes';
import { declarationOf } from './column';
import type { NewRow } from './ids';
import {
  type Column,
  type Config,
  type Conflict,
  drizzle,
  is,
  override,
  type Row,
  type Sql,
  sql,
} from './orm';
import type { Run } from './run';
import type { EncryptedTable } from './schema';

/** SQLite nests at most 1,000 conditions. */
const ROWS_PER_SELECT = 200;

/** One `onConflict` or `onDuplicateKeyUpdate` of an insert. */
export class Upsert {
  /** The stored rows that the insert will run into, with their new values. */
  readonly changes: Change[] = [];
  private readonly targets: Target[] = [];
  private readonly target?: string[];
  private readonly edit?: Edit;

  constructor(
    private readonly run: Run,
    private readonly table: EncryptedTable,
    private readonly conflict: Conflict,
  ) {
    const { target, set } = conflict.options;
    this.target = target && [target].flat().map((column) => this.keyFor(column));
    if (!set) return;
    const chunks = drizzle.mapUpdateSet(table.table, set);
    originals.set(chunks, set);
    this.edit = new Edit(run, table, chunks);
  }

  get isSealing(): boolean {
    return Boolean(this.edit?.keys.length);
  }

  /** The unique keys through which a row can conflict. MySQL has no target. */
  get keys(): string[][] {
    return this.target ? [this.target] : this.table.keys;
  }

  /** `rows` must hold the hashes among `keys`. */
  async findConflicts(rows: NewRow[]): Promise<void> {
    const { run, table, edit } = this;
    if (!edit || !this.isSealing) return;
    const values = rows.map(({ given }) => edit.valuesFor(given));
    const seen = new Set<string>();
    const conditions = rows.flatMap((row, at) =>
      this.keys.flatMap((key) => {
        const condition = this.conditionFor(row, key, seen);
        return condition ? [{ at, condition }] : [];
      }),
    );
    for (const chunk of chunksOf(conditions, ROWS_PER_SELECT)) {
      const where = await run.check(
        sql.join(
          chunk.map((it) => it.condition),
          sql` or `,
        ),
      );
      const cases = chunk.map(
        ({ at, condition }) => sql` when ${condition} then ${sql.raw(`${at}`)}`,
      );
      const which = sql`case${sql.join(cases)} end`.mapWith(Number);
      for (const target of await findTargets(run, table, { table: table.table, where }, which)) {
        this.targets.push(target);
        const given = values[target.extra as number] as Row;
        this.changes.push({ model: table.model, given, stored: target.stored });
      }
    }
  }

  /** Has Drizzle's own method add the clause to `config`. `rows` are what `changes` were sealed to. */
  addTo(config: Config, rows: Sealed['rows']): void {
    const { run, table, edit, targets, conflict } = this;
    const { dialect } = run.handle.shared;
    const rest = edit?.rest ?? {};
    if (edit && !this.isSealing && Object.keys(rest).length === 0)
      throw new UnencryptedWriteError(
        `${table.labelFor([])} fills its mask and indexes; set the value instead`,
      );
    const own = this.isSealing
      ? assigning(run, table, table.table, { targets, rows, rest })
      : undefined;
    const buildUpdateSet = () => (own ?? dialect).buildUpdateSet(table.stored, rest);
    const target = this.target?.map((key) => table.column(key));
    conflict.method.call(
      { config, dialect: override(dialect, { buildUpdateSet }) },
      { ...conflict.options, target },
    );
  }

  /** An encrypted column is unique through its blind index, or in a move through its old column. */
  private keyFor(column: Column): string {
    const { table } = this;
    const declaration = declarationOf(column);
    const key = table
      .comparedBy(column)
      .find((own) => !declaration || table.keys.flat().includes(own));
    if (key) return key;
    throw new UnencryptedWriteError(
      `${declaration?.label} is encrypted; to be the target of a conflict it needs a unique blindIndex`,
    );
  }

  /** Undefined if this row cannot conflict through this key. */
  private conditionFor({ chunks }: NewRow, key: string[], seen: Set<string>): Sql | undefined {
    const { run, table } = this;
    const parts = key.map((property) => {
      const column = table.column(property);
      const isGiven = run.valueOf(chunks[property]) !== undefined;
      const chunk = isGiven ? chunks[property] : asChunk(column.default, column);
      return { column, chunk, value: run.valueOf(chunk) };
    });
    if (parts.some(({ value }) => value === undefined || value === null)) return undefined;
    if (!parts.some(({ value }) => is(value, drizzle.SQL))) {
      const name = JSON.stringify([
        key,
        parts.map(({ value }) => (typeof value === 'bigint' ? `${value}` : value)),
      ]);
      if (seen.has(name))
        throw new UnencryptedWriteError(
          `${table.labelFor(this.edit?.keys ?? [])} is encrypted, so an upsert can write a row only once; two of its rows have the same ${key.join(' and ')}`,
        );
      seen.add(name);
    }
    return sql`(${sql.join(
      parts.map(({ column, chunk }) => sql`${column} = ${chunk}`),
      sql` and `,
    )})`;
  }
}
