import { randomUUID } from 'node:crypto';
import type { EntityMetadata, QueryRunner } from 'typeorm';
import { groupBy, UnencryptedWriteError } from '../../core';
import { putStoredValue } from '../../core/model/stored-value';
import type { FieldCipher, Write as AnyWrite } from '../../core/rows/field-cipher';
import { columnsForOmitted, prepareToStore } from '../../core/rows/old-column';
import { findReal, realColumnsOf } from '../../core/rows/real-columns';
import { applyWrite, refuseErasedCopies } from '../../core/rows/snapshots';
import { Table } from '../../core/rows/table';
import { freeUniqueIndexes } from '../../core/rows/unique-indexes';
import { refusePlaintext } from '../model/column-guard';
import { fieldsOf, modelOf } from '../model/entity-model';
import type { Field } from '../model/field';
import { type Column, type Row, valueOf } from '../model/orm';
import { columnValuesOf, viewOf } from '../model/row-view';
import { connectionOf } from './connections';
import { atomically, ownRunner } from './own-runner';

type Write = AnyWrite & { field: Field };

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
  generatedIds: Map<Column, unknown>;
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

  await refuseErasedCopies(cipher, savesOf(plans, false));

  const known = writes.filter(isKnown);
  const early = plans.flatMap((plan) => (plan.isDeferred ? [] : plan.writes));
  await Promise.all([cipher.derive(known), cipher.encrypt(early)]);
  await refuseErasedCopies(cipher, savesOf(plans, true));
  for (const { field, columns, value } of known)
    if (field.isMoving) columns.set(field.column, field.normalize(value));
  await prepareToStore(connectionOf(runner), known, 'onInsert');
  await markOmitted(runner, rows);
  plans.forEach(putColumns);
  await freeUniqueIndexes(connectionOf(runner), cipher, known);
  const unsure = plans.filter(
    ({ isDeferred, generatedIds, row, writes: own }) =>
      isDeferred || (own.some(bindsId) && generatedIds.size < row.entity.primaryColumns.length),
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
      applyWrite(cipher, row.given, write);
    }
  }
}

const isKnown = ({ value }: Write) => value !== undefined;

const savesOf = (plans: Plan[], areSealed: boolean) =>
  plans.flatMap(({ row: { given }, writes }) =>
    writes
      .filter((write) => isKnown(write) && write.field.isSealed === areSealed)
      .map((write) => ({ given, write })),
  );

/** A sealed value with a declared subject is the same in any row of that subject. */
const bindsId = ({ field }: Write) =>
  !field.isSealed ||
  !!field.owner.subjectFunction ||
  field.owner.columns.some((column) => field.model.primaryColumns.includes(column));

/** The `from` fields that a row leaves out, and whose old column the database would then fill. */
async function fieldsWithDefault(runner: QueryRunner, rows: NewRow[]): Promise<Set<Field>> {
  const found = new Set<Field>();
  for (const [entity, own] of groupBy(rows, (row) => row.entity))
    for (const field of fieldsOf(entity)) {
      const { isMoving, column } = field;
      if (!isMoving || own.every(({ given }) => valueOf(given, column) !== undefined)) continue;
      if (
        column.default != null ||
        findReal(await realColumnsOf(connectionOf(runner), field.model), column)?.hasDefault
      )
        found.add(field);
    }
  return found;
}

async function markOmitted(runner: QueryRunner, rows: NewRow[]): Promise<void> {
  for (const [entity, own] of groupBy(rows, (row) => row.entity))
    for (const field of fieldsOf(entity)) {
      const omitting = own.filter(({ given }) => valueOf(given, field.column) == null);
      if (omitting.length === 0 || !field.cipherId) continue;
      const cipherId = (await columnsForOmitted(connectionOf(runner), field)).get(field.cipherId);
      if (cipherId) for (const row of omitting) row.put(field.cipherId, cipherId);
    }
}

function planOf(row: NewRow, defaulted: Set<Field>, scope?: string): Plan {
  const { entity, given } = row;
  const generatedIds = new Map<Column, unknown>();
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
    (lacksId && writes.some(bindsId)) ||
    writes.some((write) => !isKnown(write) || !write.field.subjectIfKnown(view, scope));
  return { row, view, generatedIds, writes, isDeferred };
}

function putColumns({ row, generatedIds, writes, isDeferred }: Plan): void {
  for (const [column, id] of generatedIds) row.put(column, id);
  for (const { field, columns } of writes) {
    if (isDeferred) putStoredValue(columns, field, { cipherText: '', cipherId: '' });
    for (const [column, stored] of columns) row.put(column as Column, stored);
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
  const [connection, model] = [connectionOf(own), modelOf(entity)];
  const table = new Table(connection, model);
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
    const columnValues = columnValuesOf(model.needed, stored.get(keys[at] as string) as Row);
    const view = viewOf(row.entity, [row.given], columnValues);
    return writes.map((write) => Object.assign(write, { row: view }));
  });
  const defaults = new Set(deferred.filter((write) => !isKnown(write)));
  for (const write of defaults) write.value = valueOf(write.row, write.field.column) ?? null;
  await Promise.all([cipher.derive([...defaults]), cipher.encrypt(deferred)]);
  await refuseErasedCopies(
    cipher,
    savesOf(
      plans.filter(({ isDeferred }) => isDeferred),
      true,
    ),
  );
  await prepareToStore(connection, deferred, 'onInsert');
  await freeUniqueIndexes(connection, cipher, [...defaults]);
  await table.update(
    deferred.map((write) => {
      const { field, row, columns } = write;
      const changed = [
        field.cipherText,
        field.cipherId ?? field.moved ?? [],
        defaults.has(write) ? field.derived : [],
      ].flat();
      return { row, columns: new Map(changed.map((column) => [column, columns.get(column)])) };
    }),
  );
}
