import { randomUUID } from 'node:crypto';
import { type Field, type Sealed, UnencryptedWriteError } from '../core';
import { computedValue, originals } from './changes';
import type { Handle } from './handle';
import { type NewRow, settle } from './ids';
import { type Column, COLUMNS, type Config, drizzle, is, list, type Row, sql } from './orm';
import { withSubjects } from './results';
import { Run, type Staged } from './run';
import { type EncryptedTable, propertiesOf } from './schema';
import { Upsert } from './upsert';

const hasValue = ({ given }: NewRow, { property }: Field) => (given[property] ?? null) !== null;

/** Any insert into a table with encrypted columns. */
export async function stageInsert(run: Run, config: Config): Promise<Staged> {
  const { handle } = run;
  const { schema, tables, dialect } = handle.shared;
  const table = schema.get(config.table);
  const { model } = table;
  if (config.select)
    throw new UnencryptedWriteError(
      `${table.labelFor([])} is encrypted, so its rows cannot come from a select; load them, and insert them with values()`,
    );
  const rows = (config.values as Row[]).map((chunks) => newRow(run, table, chunks));
  const upserts = (config.conflicts ?? []).map((conflict) => new Upsert(run, table, conflict));
  const sealing = upserts.filter(({ isSealing }) => isSealing);
  // MySQL would turn the error that guards the update into a warning.
  if (config.ignore && sealing.length > 0)
    throw new UnencryptedWriteError(
      `${table.labelFor([])} is encrypted; upsert it without ignore()`,
    );

  const used = model.fields.filter((field) => rows.some((row) => hasValue(row, field)));
  const needed = propertiesOf(used.flatMap((field) => field.subjectColumns));
  const isDrawn = rows.every(({ given }) => table.ids.every((key) => given[key] === undefined));
  let lateKey: string | undefined;
  for (const key of table.subjectKeys.filter((own) => needed.includes(own)))
    if (!(await settle(run, table, key, rows))) lateKey = key;

  await addUniqueValues(
    run,
    table,
    rows,
    sealing.flatMap(({ keys }) => keys.flat()),
  );
  for (const upsert of sealing) await upsert.findConflicts(rows);
  const isLate = ({ given }: NewRow) => lateKey !== undefined && given[lateKey] === undefined;
  const sealed = await tables.seal(handle, [
    ...rows.map((row) => ({ model, given: row.given, isDeferred: isLate(row) })),
    ...upserts.flatMap(({ changes }) => changes),
  ]);
  const results = sealed.rows.slice();
  results.splice(0, rows.length).forEach((columns, at) => put(table, rows[at] as NewRow, columns));
  const finish = lateKey ? await sealLater(run, table, lateKey, rows, sealed) : undefined;

  const { fields, shape } = withSubjects(schema, config.returning ?? [], config);
  // On MySQL, `returning` only tells the driver which ids to report.
  const returning = handle.kind === 'mysql' ? undefined : config.returning && fields;
  const own: Config = {
    ...config,
    table: table.stored,
    values: rows.map(({ chunks }) => chunks),
    returning,
    overridingSystemValue_:
      config.overridingSystemValue_ ||
      (isDrawn && table.ids.some((key) => table.column(key).generatedIdentity)),
  };
  for (const upsert of upserts) upsert.addTo(own, results.splice(0, upsert.changes.length));
  const built = handle.db.dialect.buildInsertQuery.call(dialect, own);
  const { sql: unchecked, generatedIds } =
    'sql' in built ? built : { sql: built, generatedIds: undefined };
  return {
    sql: await run.check(unchecked),
    fields: returning,
    shape,
    texts: sealed.texts,
    generatedIds,
    finish,
  };
}

function newRow(run: Run, table: EncryptedTable, chunks: Row): NewRow {
  const given: Row = {};
  for (const key of [...table.watched, ...table.ids])
    if (!is(chunks[key], drizzle.SQL)) given[key] = run.valueOf(chunks[key]);
    else if (!table.subjectKeys.includes(key) && !table.ids.includes(key))
      throw computedValue(table, key);
  for (const { property } of table.model.fields) {
    const { defaultFn, onUpdateFn } = table.table[COLUMNS][property] as Column;
    if (given[property] === undefined) given[property] = (defaultFn ?? onUpdateFn)?.();
    if (is(given[property], drizzle.SQL)) throw computedValue(table, property);
  }
  const original = originals.get(chunks);
  if (original) run.handle.shared.tables.remember(given, original);
  return { chunks: table.model.withoutFields(chunks), given };
}

function put(table: EncryptedTable, { chunks }: NewRow, columns: Row): void {
  for (const [key, value] of Object.entries(columns))
    chunks[key] = new drizzle.Param(value, table.column(key));
}

/** Fills those of these columns that come from a plaintext, since a conflict depends on them. */
async function addUniqueValues(run: Run, table: EncryptedTable, rows: NewRow[], keys: string[]) {
  const fill = (own: NewRow[], key: string, values: unknown[]) =>
    own.forEach((row, at) => put(table, row, { [key]: values[at] }));
  for (const field of table.model.fields) {
    const own = rows.filter((row) => hasValue(row, field));
    const values = own.map(({ given }) => given[field.property]);
    if (field.isMoving) fill(own, field.column.propertyPath, values);
    for (const index of field.indexes) {
      const key = index.column.propertyPath;
      if (keys.includes(key))
        fill(own, key, await run.handle.shared.tables.hashes(field, values, index));
    }
  }
}

/**
 * For MySQL's auto-increment ids. A row goes in with a mark in the place of each sealed value. The
 * function that this gives finds it by that, since `insertId` tells nothing of skipped rows.
 */
async function sealLater(
  run: Run,
  table: EncryptedTable,
  key: string,
  rows: NewRow[],
  sealed: Sealed,
) {
  const mark = `pending:${randomUUID()}:`;
  const texts = propertiesOf(table.model.fields.map(({ cipherText }) => cipherText));
  rows.forEach((row, at) => {
    for (const text of texts)
      if (sealed.rows[at]?.[text] === '') put(table, row, { [text]: mark + at });
  });
  const id = table.column(key);
  const from = { table: table.table };
  const [last] = await run.select({ id: sql`cast(coalesce(max(${id}), 0) as char)` }, from);
  const marked = sql`coalesce(${list(texts.map((text) => table.column(text)))}, '')`;
  const where = sql`${id} > ${BigInt(last?.id as string)} and ${marked} like ${`${mark}%`}`;

  const keys = [...table.ids, ...table.subjectKeys];
  const stored = Object.fromEntries(keys.map((own) => [own, table.column(own)]));

  return async (own: Handle) => {
    // Without a lock: these rows are ours, and one on the range would deadlock with other inserts.
    const found = await new Run(own).select({ stored, marked }, { ...from, where });
    const inserted: Row[] = [];
    for (const row of found)
      inserted[Number(String(row.marked).slice(mark.length))] = row.stored as Row;
    try {
      await sealed.complete(own, inserted);
    } catch (error) {
      // The caller's transaction may catch the error and commit.
      const ids = found.map((row) => new drizzle.Param((row.stored as Row)[key], id));
      const removal = own.db.dialect.sqlToQuery(
        sql`delete from ${table.table} where ${id} in ${ids}`,
      );
      if (run.handle.inTransaction) await own.execute(removal.sql, removal.params);
      throw error;
    }
  };
}
