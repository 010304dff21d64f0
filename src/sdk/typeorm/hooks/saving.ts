import type { QueryRunner, SaveOptions } from 'typeorm';
import type { Subject as Change } from 'typeorm/persistence/Subject';
import { chunksOf, groupBy } from '../../core';
import { refusePlaintext } from '../model/column-guard';
import { fieldsOf } from '../model/entity-model';
import { type Column, dataSourceOf, type Row, valueOf } from '../model/orm';
import { cipherOf } from '../rows/attachments';
import { connectionOf } from '../rows/connections';
import { insertRows } from '../rows/insert-rows';
import { applyWrite, keyIn, refuseErasedCopies } from '../../core/rows/snapshots';
import { clearOldColumns, leftoverOf, prepareToStore } from '../../core/rows/old-column';
import { atomically, ownRunner } from '../rows/own-runner';
import { freeUniqueIndexes } from '../../core/rows/unique-indexes';
import { withMembers } from './around';
import { changedValues, writesOf } from './changes';
import { toleratingDamage } from './loading';

/** What runs a `save()`. TypeORM's "subject" is one row's change, and not a subject of ours. */
interface Executor {
  queryRunner: QueryRunner;
  options?: SaveOptions;
  insertSubjects: Change[];
  updateSubjects: Change[];
}

/** What loads the stored rows for a `save()` or a `remove()`. */
interface Loader {
  queryRunner: QueryRunner;
  subjects: Change[];
}

type Proceed<Self> = (on?: Self) => Promise<void>;

const hasFields = ({ metadata }: Change) => fieldsOf(metadata).length > 0;

export async function loadStoredRows(loader: Loader, proceed: Proceed<Loader>): Promise<void> {
  if (!loader.subjects.some(hasFields)) return proceed();
  const queryRunner = toleratingDamage(loader.queryRunner);
  // In one piece, TypeORM's look for existing rows outgrows a statement and takes quadratic time.
  for (const subjects of chunksOf(loader.subjects, 500))
    await proceed(withMembers(loader, { subjects, queryRunner }));
  for (const change of loader.subjects) await noticeExplicitNulls(loader.queryRunner, change);
}

/**
 * A row that was never backfilled loads as null, so TypeORM would skip a write of null, and the
 * old column's value would come back. A null that came from loading the row is no such write.
 */
async function noticeExplicitNulls(runner: QueryRunner, change: Change): Promise<void> {
  const { entity: given, databaseEntity: stored, metadata } = change;
  if (!given || !stored) return;
  for (const field of fieldsOf(metadata)) {
    const { column, cipherId } = field;
    if (!cipherId) continue;
    const isExplicit = valueOf(given, column) === null && valueOf(given, cipherId) === undefined;
    if (
      isExplicit &&
      valueOf(stored, cipherId) === null &&
      (await leftoverOf(connectionOf(runner), field))
    )
      column.setEntityValue(stored, undefined);
  }
}

export async function insertSubjects(executor: Executor, proceed: Proceed<Executor>) {
  const changes = executor.insertSubjects.filter(hasFields);
  if (changes.length === 0) return proceed();
  const rows = changes.map((change) => ({
    entity: change.metadata,
    given: change.entity as Row,
    foreignKeys: changedValues(change).filter(([column]) => column.relationMetadata),
    put: (column: Column, value: unknown) => put(change, column, value),
    insertedId: () => change.identifier,
  }));
  await insertRows(
    executor.queryRunner,
    await cipherFor(executor),
    rows,
    (queryRunner, needsIds) => {
      const options = needsIds ? { ...executor.options, reload: true } : executor.options;
      return proceed(withMembers(executor, { queryRunner, options }));
    },
  );
}

export async function updateSubjects(executor: Executor, proceed: Proceed<Executor>) {
  const { queryRunner: runner } = executor;
  const changes = executor.updateSubjects.filter(hasFields);
  if (changes.length === 0) return proceed();
  const cipher = await cipherFor(executor);
  const groups = [];
  for (const [entity, own] of groupBy(changes, ({ metadata }) => metadata))
    groups.push(await writesOf(runner, cipher, entity, own));
  const writes = groups.flat();
  if (writes[0]) {
    if (!cipher) refusePlaintext(writes[0].field.label);
    await cipher.seal(writes);
    // TypeORM has compared a loaded object with its row, but a copy has no cipher id to go by.
    const sealed = writes.filter(({ field }) => field.isSealed);
    await refuseErasedCopies(
      cipher,
      sealed.map((write) => {
        const { entity: given = {}, databaseEntity = {} } = write.change;
        return { write, given, storedKey: keyIn(write.field, databaseEntity) };
      }),
    );
    await freeUniqueIndexes(connectionOf(runner), cipher, writes);
  }
  for (const { field, columns, value } of writes)
    if (field.isMoving) columns.set(field.column, field.normalize(value));
  const toClear = await prepareToStore(connectionOf(runner), writes, 'onUpdate');
  // All of a field's columns, also those that look unchanged: another save may come in between.
  for (const { change, columns } of writes)
    for (const [column, stored] of columns) put(change, column as Column, stored);
  executor.updateSubjects = executor.updateSubjects.filter(({ mustBeUpdated }) => mustBeUpdated);
  const update = async (own: QueryRunner) => {
    await proceed(withMembers(executor, { queryRunner: own }));
    await clearOldColumns(connectionOf(own), toClear);
  };
  await (toClear.length > 0 ? atomically(runner, update) : update(ownRunner(runner)));
  for (const write of writes)
    if (cipher && write.change.entity) applyWrite(cipher, write.change.entity, write);
}

async function cipherFor({ queryRunner, options }: Executor) {
  if (options?.listeners === false) return undefined;
  return (await cipherOf(dataSourceOf(queryRunner)))?.holding('transaction');
}

function put(change: Change, column: Column, value: unknown): void {
  change.changeMaps = change.changeMaps.filter((other) => other.column !== column);
  if (value !== undefined) change.changeMaps.push({ column, value });
}
