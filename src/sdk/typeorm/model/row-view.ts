import type { EntityMetadata } from 'typeorm';
import { CipherText } from '../../core/model/stored-value';
import { type Column, isObject, type Row, valueOf } from './orm';

type ColumnValues = Iterable<readonly [Column, unknown]>;

/** Reading a lazy relation would load it, so its foreign keys are kept beside the view. */
const lazyKeys = new WeakMap<Row, Map<Column, unknown>>();

/**
 * A row as the database has or will have it, in an object of our own: the caller's objects, each
 * over the one before, and the values of columns over those.
 */
export function viewOf(entity: EntityMetadata, layers: unknown[], columnValues: ColumnValues): Row {
  const row = overlay(entity.target, entity.embeddeds, layers);
  for (const [column, value] of columnValues) {
    const isPlaintextKnown = value instanceof CipherText && column.getEntityValue(row) != null;
    if (!isPlaintextKnown) setColumn(row, column, value);
  }
  return row;
}

/** Like `valueOf`, and also for the foreign key of a lazy relation. */
export function keyValueOf(view: Row, column: Column): unknown {
  if (!column.relationMetadata?.isLazy) return valueOf(view, column);
  const known = lazyKeys.get(view)?.get(column);
  return known !== undefined || column.isVirtual ? known : view[column.propertyName];
}

export function columnValuesOf(columns: Column[], row: Row): [Column, unknown][] {
  return columns.flatMap((column): [Column, unknown][] => {
    const value = lazyKeys.has(row) ? keyValueOf(row, column) : valueOf(row, column);
    return value === undefined ? [] : [[column, value]];
  });
}

function overlay(type: unknown, embeddeds: EntityMetadata['embeddeds'], layers: unknown[]): Row {
  const row = Object.create((type as { prototype?: object }).prototype ?? Object.prototype) as Row;
  const given = layers.filter(isObject);
  for (const layer of given)
    for (const [name, value] of Object.entries(layer)) if (value !== undefined) row[name] = value;
  for (const { propertyName, type: innerType, embeddeds: inner } of embeddeds) {
    const parts = given.map((layer) => layer[propertyName]);
    row[propertyName] = overlay(innerType, inner, parts);
  }
  return row;
}

/** A foreign key shows twice: as `ownerId`, if that is declared, and as `owner.id`. */
function setColumn(row: Row, column: Column, value: unknown): void {
  const { relationMetadata: relation, referencedColumn: referenced } = column;
  if (!relation || !column.isVirtual) column.setEntityValue(row, value);
  if (relation?.isLazy)
    lazyKeys.set(row, (lazyKeys.get(row) ?? new Map<Column, unknown>()).set(column, value));
  if (!relation || !referenced || relation.isLazy) return;
  if (!column.isVirtual && relation.propertyName === column.propertyName) return;
  const related: unknown = relation.getEntityValue(row);
  const isSame = isObject(related) && (referenced.getEntityValue(related) ?? value) === value;
  const layers = [isSame ? related : {}, referenced.createValueMap(value)];
  const { target } = relation.inverseEntityMetadata;
  const path = relation.embeddedMetadata?.parentPropertyNames ?? [];
  const holder = path.reduce((outer, name) => outer[name] as Row, row);
  // TypeORM's setter would merge into the caller's related object.
  holder[relation.propertyName] = value === null ? null : overlay(target, [], layers);
}
