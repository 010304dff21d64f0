import type { QueryRunner, SaveOptions } from 'typeorm';
import type { Subject as Change } from 'typeorm/persistence/Subject';
import { refusePlaintext } from '../model/column-guard';
import { fieldsOf } from '../model/fields-of';
import { type Column, dataSourceOf, groupBy, chunksOf, type Row } from '../model/orm';
import { cipherOf } from '../rows/attachments';
import { insertRows } from '../rows/insert-rows';
import { applyWrite } from '../rows/snapshots';
import { ownRunner } from '../rows/own-runner';
import { freeUniqueIndexes } from '../rows/unique-indexes';
import { withMembers } from './around';
import { changedValues, writesOf } from './changes';

/** What runs a `save()`. TypeORM's "subject" is one row's change, and not a subject of ours. */
interface Executor {
  queryRunner: QueryRunner;
  options?: SaveOptions;
  insertSubjects: Change[];
  updateSubjects: Change[];
}

type Proceed<Self> = (on?: Self) => Promise<void>;

const hasFields = ({ metadata }: Change) => fieldsOf(metadata).length > 0;

/** In one piece, TypeORM's look for existing rows outgrows a statement and takes quadratic time. */
export async function loadInChunks(
  loader: { subjects: Change[] },
  proceed: Proceed<{ subjects: Change[] }>,
): Promise<void> {
  if (!loader.subjects.some(hasFields)) return proceed();
  for (const subjects of chunksOf(loader.subjects, 500))
    await proceed(withMembers(loader, { subjects }));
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
    await freeUniqueIndexes(runner, cipher, writes);
  }
  // All of a field's columns, also those that look unchanged: another save may come in between.
  for (const { change, field, value, columns } of writes) {
    if (field.isMoving) put(change, field.column, value);
    for (const [column, stored] of columns) put(change, column, stored);
  }
  executor.updateSubjects = executor.updateSubjects.filter(({ mustBeUpdated }) => mustBeUpdated);
  await proceed(withMembers(executor, { queryRunner: ownRunner(runner) }));
  for (const write of writes) if (write.change.entity) applyWrite(write.change.entity, write);
}

function cipherFor({ queryRunner, options }: Executor) {
  return options?.listeners === false ? undefined : cipherOf(dataSourceOf(queryRunner));
}

function put(change: Change, column: Column, value: unknown): void {
  change.changeMaps = change.changeMaps.filter((other) => other.column !== column);
  if (value !== undefined) change.changeMaps.push({ column, value });
}
