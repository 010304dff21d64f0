import {
  type EntityMetadata,
  type InsertQueryBuilder,
  InsertResult,
  type QueryRunner,
} from 'typeorm';
import { chunksOf, UnencryptedWriteError } from '../../core';
import { fieldsOf } from '../model/entity-model';
import { type Column, dataSourceOf, isObject, type Row, runnerOf } from '../model/orm';
import { columnValuesOf, viewOf } from '../model/row-view';
import { cipherOf } from '../rows/attachments';
import { insertRows } from '../rows/insert-rows';
import { atomically, isOwnRunner, withRunner } from '../rows/own-runner';
import { withMembers } from './around';
import { isSealedUpsert, upsert } from './upserting';

type Insert = InsertQueryBuilder<Row>;
type Proceed = (on?: Insert) => Promise<InsertResult>;

/** SQLite takes 32,766. */
const PARAMETERS_PER_INSERT = 10_000;

/** Encrypts for `insert()`, into copies of the caller's objects. */
export async function insertThroughBuilder(
  builder: Insert,
  proceed: Proceed,
): Promise<InsertResult> {
  const { mainAlias, valuesSet, callListeners, onIgnore, useTransaction } = builder.expressionMap;
  if (!mainAlias?.hasMetadata || fieldsOf(mainAlias.metadata).length === 0) return proceed();
  const entity = mainAlias.metadata;
  const given = [valuesSet].flat().filter(isObject);
  const runner = runnerOf(builder);
  if (runner && isOwnRunner(runner)) return insertInChunks(builder, proceed, entity, runner, given);
  const cipher = callListeners
    ? (await cipherOf(dataSourceOf(entity)))?.holding('transaction')
    : undefined;
  if (cipher && given.length > 0 && isSealedUpsert(builder, entity))
    return upsert(builder, cipher, entity, given);
  if (!writesFields(builder, entity) || given.length === 0) return proceed();

  const insert = async (runner: QueryRunner) => {
    const announced = callListeners ? given : [];
    const announce = (event: 'BeforeInsert' | 'AfterInsert') =>
      Promise.all(announced.map((row) => runner.broadcaster.broadcast(event, entity, row)));
    await announce('BeforeInsert');
    const copies = given.map((row) => viewOf(entity, [row], []));
    const joinColumns = entity.columns.filter(({ relationMetadata }) => relationMetadata);
    let result = new InsertResult();
    const rows = given.map((row, at) => ({
      entity,
      given: row,
      foreignKeys: columnValuesOf(joinColumns, row),
      put: (column: Column, value: unknown) => column.setEntityValue(copies[at] as Row, value),
      insertedId: () => result.identifiers[at],
    }));
    const run = async (own: QueryRunner, needsIds: boolean) => {
      if (needsIds) builder.updateEntity(true);
      result = await insertInChunks(builder, proceed, entity, own, copies);
    };
    await insertRows(runner, cipher, rows, run, onIgnore);
    result.generatedMaps.forEach((made, at) =>
      runner.manager.merge(entity.target, given[at] as Row, made),
    );
    await announce('AfterInsert');
    return result;
  };
  return withRunner(entity, runner, (own) =>
    useTransaction && !own.isTransactionActive
      ? own.manager.transaction(() => insert(own))
      : insert(own),
  );
}

/** An upsert may land on a row with another id, and a list of columns may split a field. */
function writesFields({ expressionMap }: Insert, entity: EntityMetadata): boolean {
  const { insertColumns, insertFromSelect, onUpdate } = expressionMap;
  const { onConflict = '' } = expressionMap as { onConflict?: string };
  const isInserted = ({ propertyPath }: Column) =>
    insertColumns.length === 0 || insertColumns.includes(propertyPath);
  const overwritten = [...(onUpdate?.overwrite ?? []), ...(onUpdate?.columns ?? [])];
  const isOverwritten = ({ databaseName }: Column) => overwritten.includes(databaseName);
  const isBlind = onUpdate || insertFromSelect || /\bUPDATE\b/i.test(onConflict);
  const written = fieldsOf(entity).filter(
    ({ column, columns, subjectColumns, label, isMoving }) => {
      const isWritten = columns.some(isInserted);
      const isSplit = isWritten && (isBlind || !columns.every(isInserted));
      const takesDefault = !isWritten && isMoving && column.default != null;
      if (isSplit || takesDefault || [...columns, ...subjectColumns].some(isOverwritten))
        throw new UnencryptedWriteError(
          `${label} cannot be part of an upsert, a partial insert or an insert from a select; use save()`,
        );
      return isWritten;
    },
  );
  return written.length > 0;
}

async function insertInChunks(
  builder: Insert,
  proceed: Proceed,
  entity: EntityMetadata,
  runner: QueryRunner,
  rows: Row[],
): Promise<InsertResult> {
  // Without RETURNING, TypeORM guesses the ids of several rows, and matches them up by position.
  const guesses =
    entity.getInsertionReturningColumns().length > 0 &&
    !dataSourceOf(entity).driver.isReturningSqlSupported('insert');
  const size = guesses ? 1 : Math.ceil(PARAMETERS_PER_INSERT / entity.columns.length);
  const insert = async (own: QueryRunner) => {
    const results: InsertResult[] = [];
    for (const chunk of chunksOf(rows, size)) {
      const expressionMap = withMembers(builder.expressionMap, {
        valuesSet: chunk,
        parameters: { ...builder.expressionMap.parameters },
        locallyGenerated: {},
        callListeners: false,
        useTransaction: false,
      });
      results.push(await proceed(withMembers(builder, { expressionMap }).setQueryRunner(own)));
    }
    const raws = results.map(({ raw }): unknown => raw);
    return Object.assign(new InsertResult(), {
      identifiers: results.flatMap(({ identifiers }) => identifiers),
      generatedMaps: results.flatMap(({ generatedMaps }) => generatedMaps),
      raw: raws.every(Array.isArray) ? raws.flat() : raws.at(-1),
    });
  };
  return rows.length > size ? atomically(runner, insert) : insert(runner);
}
