import { randomUUID } from 'node:crypto';
import type { EntityMetadata, QueryRunner } from 'typeorm';
import { UnencryptedWriteError } from '../errors';
import { CipherText, refusePlaintext } from '../model/column-guard';
import type { Field } from '../model/field';
import { fieldsOf } from '../model/fields-of';
import { type Column, groupBy, type Row, valueOf, type Values } from '../model/orm';
import { columnValuesOf, viewOf } from '../model/row-view';
import type { FieldCipher, Write } from './field-cipher';
import { refuseErasedCopies, applyWrite } from './snapshots';
import { columnsForOmitted, prepareToStore } from './old-column';
import { findReal, realColumnsOf } from './real-columns';
import { atomically, ownRunner } from './own-runner';
import { Table } from './table';
import { freeUniqueIndexes } from './unique-indexes';

/** A row that `save()` or `insert()` is about to add, after every hook has run. */
export interface NewRow {
  entity: EntityMetadata;
  /** The caller's object, which never holds ciphertext. */
  given: Row;
  foreignKeys: [Column, unknown][];
  /** Sets what the INSERT stores. */
  put(column: Column, value: unknown): void;
  /** Known once the INSERT has run. */
  insertedId(): Row | undefined;
}

interface Plan {
  row: NewRow;
  view: Row;
  generatedIds: Values;
  /** A value is undefined while the old column's default has yet to be read. */
  writes: Write[];
  /** The id, a subject or a value is known only after the INSERT. */
  isDeferred: boolean;
}

/**
 * Seals new rows around their INSERT. A row that the database numbers goes in with an empty
 * ciphertext, and gets the real one before the same transaction ends.
 */
export async function insertRows(
  runner: QueryRunner,
  cipher: FieldCipher | undefined,
  rows: NewRow[],
  insert: (own: QueryRunner, needsIds: boolean) => Promise<void>,
  maySkipRows = false,
): Promise<void> {
  const defaulted = await fieldsWithDefault(runner, rows);
  const plans = rows
    .map((row) => planOf(row, defaulted, cipher?.scope))
    .filter(({ writes }) => writes.length > 0);
  const writes = plans.flatMap((plan) => plan.writes);
  if (!writes[0]) {
    await markOmitted(runner, rows);
    return insert(ownRunner(runner), false);
  }
  const { label } = writes[0].field;
  if (!cipher) refusePlaintext(label);
  const needsIds = plans.some(({ isDeferred }) => isDeferred);
  if (needsIds && maySkipRows)
    throw new UnencryptedWriteError(`${label} needs its row's id, which orIgnore() hides`);
  await refuseErasedCopies(
    cipher,
    plans.flatMap(({ row: { given }, writes: own }) =>
      own.filter(isKnown).map((write) => ({ given, write })),
    ),
  );

  const known = writes.filter(isKnown);
  const early = plans.flatMap((plan) => (plan.isDeferred ? [] : plan.writes));
  await Promise.all([cipher.derive(known), cipher.encrypt(early)]);
  for (const { field, columns, value } of known)
    if (field.isMoving) columns.set(field.column, field.normalize(value));
  await prepareToStore(runner, known, 'onInsert');
  await markOmitted(runner, rows);
  plans.forEach(putColumns);
  await freeUniqueIndexes(runner, cipher, known);
  const unsure = plans.filter(
    ({ isDeferred, generatedIds, row }) =>
      isDeferred || generatedIds.size < row.entity.primaryColumns.length,
  );
  if (unsure.length === 0) await insert(ownRunner(runner), false);
  else
    await atomically(runner, async (own) => {
      await insert(own, needsIds);
      for (const [entity, group] of groupBy(unsure, ({ row }) => row.entity))
        await complete(own, entity, cipher, group, maySkipRows);
    });

  for (const { row, generatedIds, writes: own } of plans) {
    for (const [column, id] of generatedIds) column.setEntityValue(row.given, id);
    for (const write of own) {
      const { column } = write.field;
      if (valueOf(row.given, column) === undefined) column.setEntityValue(row.given, write.value);
      applyWrite(row.given, write);
    }
  }
}

const isKnown = ({ value }: Write) => value !== undefined;

/** The `from` fields that a row leaves out, and whose old column the database would then fill. */
async function fieldsWithDefault(runner: QueryRunner, rows: NewRow[]): Promise<Set<Field>> {
  const found = new Set<Field>();
  for (const [entity, own] of groupBy(rows, (row) => row.entity))
    for (const field of fieldsOf(entity)) {
      const { isMoving, column } = field;
      if (!isMoving || own.every(({ given }) => valueOf(given, column) !== undefined)) continue;
      if (
        column.default != null ||
        findReal(await realColumnsOf(runner, entity), column)?.hasDefault
      )
        found.add(field);
    }
  return found;
}

async function markOmitted(runner: QueryRunner, rows: NewRow[]): Promise<void> {
  for (const [entity, own] of groupBy(rows, (row) => row.entity))
    for (const field of fieldsOf(entity)) {
      const omitting = own.filter(({ given }) => valueOf(given, field.column) == null);
      if (omitting.length === 0) continue;
      const cipherId = (await columnsForOmitted(runner, field)).get(field.cipherId);
      if (cipherId) for (const row of omitting) row.put(field.cipherId, cipherId);
    }
}

function planOf(row: NewRow, defaulted: Set<Field>, scope?: string): Plan {
  const { entity, given } = row;
  const generatedIds: Values = new Map();
  for (const id of entity.primaryColumns)
    if (id.generationStrategy === 'uuid' && valueOf(given, id) == null)
      generatedIds.set(id, randomUUID());
  const view = viewOf(entity, [given], [...row.foreignKeys, ...generatedIds]);
  const writes = fieldsOf(entity).flatMap((field): Write[] => {
    for (const column of field.columns) if (column !== field.column) row.put(column, undefined);
    const value = valueOf(given, field.column);
    return value === null || (value === undefined && !defaulted.has(field))
      ? []
      : [{ field, row: view, value, columns: new Map() }];
  });
  // A database may ignore a number given for a column that it counts itself.
  const lacksId = entity.primaryColumns.some(
    (id) => (id.isGenerated && id.generationStrategy !== 'uuid') || valueOf(view, id) == null,
  );
  const isDeferred =
    lacksId || writes.some((write) => !isKnown(write) || !write.field.subjectIfKnown(view, scope));
  return { row, view, generatedIds, writes, isDeferred };
}

function putColumns({ row, generatedIds, writes, isDeferred }: Plan): void {
  for (const [column, id] of generatedIds) row.put(column, id);
  for (const { field, columns } of writes) {
    if (isDeferred) columns.set(field.cipherText, new CipherText('')).set(field.cipherId, '');
    for (const [column, stored] of columns) row.put(column, stored);
  }
}

/** Checks that each id reads back as it was bound, and seals the rows that waited for theirs. */
async function complete(
  own: QueryRunner,
  entity: EntityMetadata,
  cipher: FieldCipher,
  plans: Plan[],
  maySkipRows: boolean,
) {
  const table = new Table(own, entity);
  const ids = plans.map(({ row, view, isDeferred }) =>
    isDeferred ? (row.insertedId() ?? {}) : view,
  );
  const keys = ids.map((id) => table.keyOf(id));
  const stored = await table.byIds(ids);
  const bound = new Set(keys);
  if (
    [...stored.keys()].some((key) => !bound.has(key)) ||
    (!maySkipRows && stored.size < keys.length)
  )
    throw new UnencryptedWriteError(
      `${plans[0]?.writes[0]?.field.label} is bound to its row's id, which the database gives back in another form; write the id as it is stored`,
    );
  const deferred = plans.flatMap(({ row, writes, isDeferred }, at) => {
    if (!isDeferred) return [];
    const columnValues = columnValuesOf(table.columns, stored.get(keys[at] as string) as Row);
    const view = viewOf(row.entity, [row.given], columnValues);
    return writes.map((write) => Object.assign(write, { row: view }));
  });
  const defaults = new Set(deferred.filter((write) => !isKnown(write)));
  for (const write of defaults) write.value = valueOf(write.row, write.field.column) ?? null;
  await Promise.all([cipher.derive([...defaults]), cipher.encrypt(deferred)]);
  await prepareToStore(own, deferred, 'onInsert');
  await freeUniqueIndexes(own, cipher, [...defaults]);
  await table.update(
    deferred.map((write) => {
      const { field, row, columns } = write;
      const changed = [
        field.cipherText,
        field.cipherId,
        ...(defaults.has(write) ? field.derived : []),
      ];
      return { row, columns: new Map(changed.map((column) => [column, columns.get(column)])) };
    }),
  );
}
