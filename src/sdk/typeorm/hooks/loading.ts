import type { EntityMetadata, QueryRunner, SelectQueryBuilder } from 'typeorm';
import { groupBy } from '../../core';
import { CipherText, isSealed } from '../../core/model/stored-value';
import { Table } from '../../core/rows/table';
import { connectionOf } from '../rows/connections';
import { fieldsOf } from '../model/entity-model';
import { dataSourceOf, isObject, type Row, valueOf } from '../model/orm';
import { cipherOf } from '../rows/attachments';
import type { Cell } from '../../core/rows/field-cipher';
import { applyReading } from '../../core/rows/snapshots';
import { isOwnRunner, sameConnection } from '../rows/own-runner';

/** Where `leftJoinAndMapOne()` and its like have put entities, outside any relation. */
const mappedProperties = new WeakMap<EntityMetadata, Set<string>>();

const tolerant = new WeakSet<object>();

/** The same connection, on which a damaged value loads as undefined, so that it can be replaced. */
export function toleratingDamage(runner: QueryRunner): QueryRunner {
  const broadcaster = Object.create(runner.broadcaster) as QueryRunner['broadcaster'];
  tolerant.add(broadcaster);
  return Object.assign(sameConnection(runner), { broadcaster });
}

/** Decrypts what a query loaded before any `@AfterLoad` or subscriber sees it. */
export function decryptBeforeHooks(
  broadcaster: { queryRunner: QueryRunner },
  proceed: () => Promise<void>,
  event: string,
  entity: EntityMetadata,
  rows: Row[],
): Promise<void> {
  const cells = event === 'Load' ? cellsOf(entity, rows) : [];
  return cells.length > 0
    ? decrypt(broadcaster.queryRunner, cells, tolerant.has(broadcaster)).then(() => proceed())
    : proceed();
}

/** Selecting an encrypted property also selects what it takes to open it. */
export async function selectCipherColumns(
  { expressionMap: query }: SelectQueryBuilder<Row>,
  proceed: () => Promise<{ entities: Row[] }>,
  runner: QueryRunner,
): Promise<{ entities: Row[] }> {
  if (isOwnRunner(runner)) return proceed();
  const { selects, mainAlias } = query;
  for (const {
    mapToPropertyParentAlias,
    mapToPropertyPropertyName: name,
  } of query.joinAttributes) {
    const holder = query.aliases.find((alias) => alias.name === mapToPropertyParentAlias);
    if (!name || !holder?.hasMetadata || holder.metadata.findRelationWithPropertyPath(name))
      continue;
    const names = mappedProperties.get(holder.metadata) ?? new Set();
    mappedProperties.set(holder.metadata, names.add(name));
  }
  const selected = new Set(selects.map(({ selection }) => selection));
  const needed = query.aliases.flatMap((alias) => {
    if (!alias.hasMetadata || selected.has(alias.name)) return [];
    return fieldsOf(alias.metadata)
      .filter(({ column }) => selected.has(`${alias.name}.${column.propertyPath}`))
      .flatMap((field) => [field.cipherText, field.cipherId ?? field.moved ?? []].flat())
      .flatMap((column) => [column, ...alias.metadata.primaryColumns])
      .map(({ propertyPath }) => `${alias.name}.${propertyPath}`);
  });
  const added = [...new Set(needed)].filter((selection) => !selected.has(selection));
  selects.push(...added.map((selection) => ({ selection })));
  const result = await proceed();
  if (!query.callListeners && mainAlias?.hasMetadata)
    await decrypt(runner, cellsOf(mainAlias.metadata, result.entities));
  return result;
}

async function decrypt(runner: QueryRunner, cells: Cell[], isTolerant = false): Promise<void> {
  const cipher = cells.length > 0 ? await cipherOf(dataSourceOf(runner)) : undefined;
  if (!cipher) return;
  const held = runner.isTransactionActive ? 'transaction' : 'connection';
  const complete = await withStoredRows(runner, cells, cipher.scope);
  (await cipher.holding(held).read(complete)).forEach((reading, at) => {
    if (!isTolerant) cipher.reportDamage(reading);
    applyReading(cipher, reading, cells[at]?.row);
  });
}

/**
 * An entity may lack what opens a sealed property: a subject's column that was not selected or has
 * no property, or the cipher id of a value that has yet to be sealed. Such rows are read again.
 */
async function withStoredRows(runner: QueryRunner, cells: Cell[], scope?: string): Promise<Cell[]> {
  const lacking = cells.filter(({ field, row }) => {
    const cipherText = field.model.cipherTextIn(valueOf(row, field.cipherText));
    if (!cipherText || !isSealed(cipherText)) return field.isSealed && !!cipherText;
    const hasFormerOwner = !!field.options.aad?.subject;
    return hasFormerOwner || field.storedSubject(row, scope) === undefined;
  });
  const complete = new Map<Cell, Cell>();
  for (const [model, own] of groupBy(lacking, ({ field }) => field.model)) {
    const table = new Table(connectionOf(runner), model);
    const stored = await table.byIds(own.map(({ row }) => row));
    // A row that was deleted a moment ago has no value.
    for (const cell of own)
      complete.set(cell, { ...cell, row: stored.get(table.keyOf(cell.row)) ?? model.rowOf([]) });
  }
  return cells.map((cell) => complete.get(cell) ?? cell);
}

function cellsOf(entity: EntityMetadata, rows: unknown[], cells: Cell[] = []): Cell[] {
  const loaded = rows.filter(isObject);
  if (loaded.length === 0) return cells;
  for (const field of fieldsOf(entity))
    for (const row of loaded) {
      const stored = valueOf(row, field.cipherText);
      if (!(stored instanceof CipherText) && !(field.isMoving && stored === null)) continue;
      if (valueOf(row, field.column) !== undefined) cells.push({ field, row });
      else
        for (const helper of [field.cipherText, field.moved])
          helper?.setEntityValue(row, undefined);
    }
  for (const name of mappedProperties.get(entity) ?? []) {
    const source = dataSourceOf(entity);
    const held = loaded.flatMap((row) => row[name]).filter(isObject);
    for (const [type, own] of groupBy(held, (row) => row.constructor))
      if (source.hasMetadata(type)) cellsOf(source.getMetadata(type), own, cells);
  }
  for (const relation of entity.relations) {
    const related = loaded.flatMap((row): unknown => relation.getEntityValue(row));
    cellsOf(relation.inverseEntityMetadata, related, cells);
  }
  return cells;
}
