import {
  type EntityManager,
  type EntityMetadata,
  type InsertQueryBuilder,
  InsertResult,
} from 'typeorm';
import { UnencryptedWriteError } from '../../core';
import type { FieldCipher, Write } from '../../core/rows/field-cipher';
import { shareSnapshots } from '../../core/rows/snapshots';
import { fieldsOf, modelOf } from '../model/entity-model';
import { type Column, type Row, runnerOf, valueOf } from '../model/orm';
import { columnValuesOf } from '../model/row-view';
import { withRunner } from '../rows/own-runner';
import { withMembers } from './around';

type Insert = InsertQueryBuilder<Row>;

/** Other upserts are left to the check of inserts, which refuses those that touch a field. */
export function isSealedUpsert({ expressionMap: query }: Insert, entity: EntityMetadata): boolean {
  const { conflict, overwrite, indexPredicate, overwriteCondition } = query.onUpdate ?? {};
  const isPlain = !indexPredicate && !overwriteCondition && !query.returning?.length;
  const hasLists = Array.isArray(conflict) && conflict.length > 0 && Array.isArray(overwrite);
  return isPlain && hasLists && fieldsOf(entity).every(({ isSealed }) => isSealed);
}

/**
 * A value is sealed for the subject of the row that it lands in. So the rows that exist are looked
 * up and saved, and the others inserted, in one transaction.
 */
export function upsert(
  builder: Insert,
  cipher: FieldCipher,
  entity: EntityMetadata,
  given: Row[],
): Promise<InsertResult> {
  const { conflict, overwrite = [] } = builder.expressionMap.onUpdate;
  const columnsOf = (names: string[]) =>
    entity.columns.filter(({ databaseName }) => names.includes(databaseName));
  const keys = columnsOf(conflict as string[]);
  if (keys.length !== conflict?.length)
    throw new UnencryptedWriteError(`An upsert of ${entity.name} must name its conflict's columns`);
  const overwritten = columnsOf(overwrite).filter(({ isPrimary }) => !isPrimary);

  return withRunner(entity, runnerOf(builder), async (runner) => {
    const conditions = await conditionsFor(cipher, entity, keys, given);
    const attempt = async (manager: EntityManager, ids: (Row | undefined)[]) => {
      const changes = given.flatMap((row, at) => {
        if (!ids[at]) return [];
        const change = modelOf(entity).rowOf([
          ...columnValuesOf(overwritten, row),
          ...columnValuesOf(entity.primaryColumns, ids[at]),
        ]);
        shareSnapshots(change, row);
        return [change];
      });
      await manager.save(entity.target, changes, { transaction: false });
      const valuesSet = given.filter((_row, at) => !ids[at]);
      const expressionMap = withMembers(builder.expressionMap, { valuesSet, onUpdate: undefined });
      const insert = withMembers(builder, { expressionMap }).setQueryRunner(runner);
      const inserted = valuesSet.length > 0 ? await insert.execute() : new InsertResult();
      const merge = (made: Row[]) => {
        const next = made.values();
        return ids.map((id) => id ?? next.next().value);
      };
      const [identifiers, generatedMaps] = [inserted.identifiers, inserted.generatedMaps].map(
        merge,
      );
      return Object.assign(inserted, { identifiers, generatedMaps });
    };
    let ids = await findIds(runner.manager, entity, conditions);
    for (;;) {
      try {
        return await runner.manager.transaction((manager) => attempt(manager, ids));
      } catch (error) {
        // Someone else may have inserted one of the new rows meanwhile.
        const now = await findIds(runner.manager, entity, conditions).catch(() => ids);
        if (!now.some((id, at) => id && !ids[at])) throw error;
        ids = now;
      }
    }
  });
}

/** For each row, what a row that it conflicts with holds. A null conflicts with nothing. */
async function conditionsFor(
  cipher: FieldCipher,
  entity: EntityMetadata,
  keys: Column[],
  given: Row[],
): Promise<(Row | undefined)[]> {
  const all = given.map((row) => new Map(keys.map((key) => [key, valueOf(row, key)])));
  for (const field of fieldsOf(entity))
    for (const key of keys.filter((own) => field.columns.includes(own))) {
      const index = field.indexes.find(({ column, part }) =>
        key === field.column ? !part : key === column,
      );
      if (!index || field.isMoving)
        throw new UnencryptedWriteError(
          `An upsert can go by ${field.label} only through a unique blind index, once from is removed; use save()`,
        );
      const writes = given.map((row): Write => ({
        field,
        row,
        value: valueOf(row, field.column) ?? null,
        columns: new Map(),
      }));
      await cipher.derive(writes);
      all.forEach((values, at) => {
        values.delete(key);
        values.set(index.column, writes[at]?.columns.get(index.column));
      });
    }
  return all.map((values) => {
    if ([...values.values()].some((value) => value == null)) return undefined;
    const where: Row = {};
    for (const [column, value] of values) column.setEntityValue(where, value);
    return where;
  });
}

async function findIds(
  manager: EntityManager,
  entity: EntityMetadata,
  conditions: (Row | undefined)[],
): Promise<(Row | undefined)[]> {
  const ids: (Row | undefined)[] = [];
  for (const where of conditions) {
    const found =
      where &&
      (await manager
        .createQueryBuilder<Row>(entity.target, 'own')
        .select(entity.primaryColumns.map(({ propertyPath }) => `own.${propertyPath}`))
        .withDeleted()
        .where(where)
        .callListeners(false)
        .getOne());
    ids.push(found ? entity.getEntityIdMap(found) : undefined);
  }
  return ids;
}
