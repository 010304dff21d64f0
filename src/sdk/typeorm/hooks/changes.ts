import { type EntityMetadata, InstanceChecker, type QueryRunner } from 'typeorm';
import type { Subject as Change } from 'typeorm/persistence/Subject';
import { refusePlaintext } from '../model/column-guard';
import type { Field } from '../model/field';
import { modelOf } from '../model/entity-model';
import { type Column, isObject, type Row } from '../model/orm';
import { columnValuesOf, viewOf } from '../model/row-view';
import { storedValueOf } from '../../core/model/stored-value';
import type { Cell, FieldCipher, Write } from '../../core/rows/field-cipher';
import {
  isErasedNull,
  isErasedValue,
  applyReading,
  erasedKeyOf,
  keyIn,
} from '../../core/rows/snapshots';
import { connectionOf } from '../rows/connections';
import { Table } from '../../core/rows/table';

type Update = Write & { field: Field; change: Change };

/** The columns that a change sets. Relations come last, as they win in TypeORM. */
export function changedValues({ changeMaps }: Change): [Column, unknown][] {
  const columns = changeMaps.flatMap(({ column, value }): [Column, unknown][] =>
    column ? [[column, typeof value === 'function' ? undefined : value]] : [],
  );
  const keys = changeMaps.flatMap(({ relation, value }) => {
    const related: unknown = InstanceChecker.isSubject(value)
      ? (value.insertedValueSet ?? value.entity)
      : value;
    return (relation?.joinColumns ?? []).map((column): [Column, unknown] => [
      column,
      isObject(related) ? column.referencedColumn?.getEntityValue(related) : related,
    ]);
  });
  return [...columns, ...keys];
}

/** What saving these rows must encrypt: new values, and those whose subject changes. */
export async function writesOf(
  runner: QueryRunner,
  cipher: FieldCipher | undefined,
  entity: EntityMetadata,
  changes: Change[],
): Promise<Update[]> {
  const model = modelOf(entity);
  const { fields } = model;
  const owned = fields.filter(({ options }) => options.subject);
  const table = new Table(connectionOf(runner), model);
  // A partial save does not say whose row it is.
  const ids = owned.length > 0 ? changes.map(({ identifier }) => identifier as Row) : [];
  const storedRows = ids.length > 0 ? await table.byIds(ids, 'FOR UPDATE') : undefined;
  if (cipher) await loadHidden(table, cipher, fields, changes);
  const updates: Update[] = [];
  const moves: (Cell & { update: Update })[] = [];
  for (const change of changes) {
    const { databaseEntity, entity: given, identifier } = change;
    const edits = takeEdits(change, fields);
    const stored = storedRows?.get(table.keyOf(identifier as Row));
    const columnValues = stored ? columnValuesOf(model.needed, stored) : [];
    const changed = changedValues(change);
    const row = viewOf(entity, [databaseEntity, given, identifier], [...columnValues, ...changed]);
    const updateOf = (field: Field, value: unknown): Update => ({
      change,
      field,
      row,
      value,
      columns: new Map(),
    });
    for (const [field, value] of edits) updates.push(updateOf(field, value));
    if (!stored) continue;
    const earlier = viewOf(entity, [databaseEntity], columnValues);
    for (const field of owned) {
      if (edits.has(field) || !storedValueOf(field, stored).cipherId) continue;
      const [from, to] = [earlier, row].map((view) => field.subjectIfKnown(view, cipher?.scope));
      const isMoved =
        from && to ? from !== to : changed.some(([own]) => field.subjectColumns.includes(own));
      if (isMoved) moves.push({ field, row: stored, update: updateOf(field, null) });
    }
  }
  if (!moves[0]) return updates;
  const readings = await (cipher ?? refusePlaintext(moves[0].field.label)).read(moves);
  const moved = moves.map(({ update }, at) => ({
    ...update,
    value: readings[at]?.value,
    unchanged: readings[at]?.stored,
  }));
  // An erased or damaged value cannot follow its row to the new owner.
  return [...updates, ...moved.filter(({ value }) => value != null)];
}

/** TypeORM has not loaded an old column with `select: false`, so we do not know yet if it is erased. */
async function loadHidden(table: Table, cipher: FieldCipher, fields: Field[], changes: Change[]) {
  for (const field of fields.filter(({ column }) => !column.isSelect)) {
    const loaded = changes
      .filter(({ changeMaps }) => changeMaps.some(({ column }) => column === field.column))
      .flatMap<Row>(({ databaseEntity }) => databaseEntity ?? []);
    const stored = await table.byIds(loaded);
    const readings = await cipher.read(
      loaded.map((row) => ({ field, row: stored.get(table.keyOf(row)) ?? row })),
    );
    readings.forEach((reading, at) => applyReading(cipher, reading, loaded[at]));
  }
}

/** Takes the fields' columns out of a change, so that a stale mask or cipher id is never stored. */
function takeEdits(change: Change, fields: Field[]): Map<Field, unknown> {
  const { entity: given, databaseEntity: stored } = change;
  const edits = new Map<Field, unknown>();
  for (const field of fields) {
    const value: unknown = change.changeMaps.find(({ column }) => column === field.column)?.value;
    // A shred leaves the mask and the indexes behind, and a save may clear those.
    const clearable = stored && erasedKeyOf(field, stored) !== undefined ? field.derived : [];
    change.changeMaps = change.changeMaps.filter(
      ({ column, value: next }) =>
        !column || !field.columns.includes(column) || (next === null && clearable.includes(column)),
    );
    if (value === undefined) continue;
    if (value === null && given && stored && isErasedNull(field, given, keyIn(field, stored)))
      continue;
    if (value !== null && given && stored && isErasedValue(field, given, stored, value))
      field.column.setEntityValue(given, null);
    else edits.set(field, value);
  }
  return edits;
}
