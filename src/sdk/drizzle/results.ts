import { type Cell, type Field, type Sealed, UnencryptedWriteError } from '../core';
import { asStored, declarationOf, encryptedTableOf } from './column';
import type { Handle } from './handle';
import {
  type Column,
  type Config,
  drizzle,
  getTableName,
  is,
  type Row,
  type Selected,
  sql,
} from './orm';
import { propertiesOf, type Schema } from './schema';
import { derivedSourceOf, selectionOf, sourcesOf } from './statements';

type Path = string[];

/** Where one table's row lies in a row of the result. */
export interface Reader {
  values: [Field, Path][];
  /** By property: the columns that opening the values takes. */
  columns: Map<string, Path>;
}

/** Where a row of the result holds sealed values. */
export interface Shape {
  readers: Reader[];
  /** The keys of columns that only the adapter asked for. */
  hidden: string[];
  relations: [key: string, Shape][];
}

export const hiddenKey = (at: number) => `fieldkey_${at}`;

/** Under a name of its own, so that the caller's `order by "id"` stays unambiguous. */
export const hiddenColumn = (column: Column, key: string) => sql`${column}`.mapWith(column).as(key);

/** Whether the query that `column` comes from passes this other column of its table on. */
export function isInReach(other: Column, column: Column, sources: unknown[]): boolean {
  const source = derivedSourceOf(column, sources);
  return !source || selectionOf(source).some((field) => isSameColumn(field, other));
}

const isSameColumn = (field: unknown, column: Column): field is Column =>
  is(field, drizzle.Column) &&
  field.name === column.name &&
  encryptedTableOf(field.table) === encryptedTableOf(column.table);

export function outOfReach({ label }: Field, property: string): UnencryptedWriteError {
  return new UnencryptedWriteError(
    `${label} is read from a subquery or a view, which must also select ${property}`,
  );
}

/**
 * A value opens only with its subject, so this adds the columns that the caller left out. Each side
 * of a union gets its own for every value: the sides then match, whatever else they select.
 */
export function withSubjects(schema: Schema, given: Selected[], config: Config, isUnion = false) {
  const fields = given.slice();
  const readers = new Map<unknown, Reader>();
  const hidden: string[] = [];
  given.forEach(({ path, field: selected }, at) => {
    if (!declarationOf(selected)) return;
    const column = selected as Column;
    const { table, field } = schema.locate(column);
    const alias = getTableName(column.table);
    const group = isUnion ? at : JSON.stringify([alias, table.model.name, path.slice(0, -1)]);
    const reader: Reader = readers.get(group) ?? { values: [], columns: new Map() };
    readers.set(group, reader);
    reader.values.push([field, path]);
    // In a move this is the old column. Drizzle tells a missing row of an outer join by its null.
    const shown = field.column.propertyPath;
    fields[at] = {
      path,
      field: field.isMoving ? table.column(shown, column.table) : asStored(column),
    };
    reader.columns.set(shown, path);

    const required = propertiesOf([...field.subjectColumns, field.column, field.cipherText]);
    for (const property of propertiesOf(field.needed)) {
      const needed = table.column(property, column.table);
      if (!isInReach(needed, column, sourcesOf(config))) {
        if (required.includes(property) || field.isMoving) throw outOfReach(field, property);
        continue;
      }
      if (reader.columns.has(property)) continue;
      const isNeeded = ({ field: other }: Selected) =>
        isSameColumn(other, needed) && !declarationOf(other) && getTableName(other.table) === alias;
      const found = isUnion ? undefined : given.find(isNeeded);
      const key = hiddenKey(hidden.length);
      reader.columns.set(property, found?.path ?? [key]);
      if (found) continue;
      hidden.push(key);
      fields.push({ path: [key], field: hiddenColumn(needed, key) });
    }
  });
  const shape: Shape = { readers: [...readers.values()], hidden, relations: [] };
  return { fields, shape };
}

/** Gives null where an outer join found no row. */
function parentOf(result: Row, path: Path): Row | null {
  let parent: Row | null = result;
  for (let at = 0; parent && at < path.length - 1; at++)
    parent = parent[path[at] as string] as Row | null;
  return parent;
}

const keyOf = (path: Path) => path.at(-1) as string;

interface Found {
  reader: Reader;
  result: Row;
  row: Row;
}

function collect(shape: Shape, results: unknown, found: Found[]): void {
  for (const result of (Array.isArray(results) ? results : [results]) as (Row | null)[]) {
    if (!result) continue;
    for (const reader of shape.readers) {
      if (!reader.values.some(([, path]) => parentOf(result, path))) continue;
      const row: Row = {};
      for (const [property, path] of reader.columns)
        row[property] = parentOf(result, path)?.[keyOf(path)] ?? null;
      found.push({ reader, result, row });
    }
    // The last one first, which keeps the object in V8's fast form.
    for (const key of shape.hidden.toReversed()) delete result[key];
    for (const [key, nested] of shape.relations) collect(nested, result[key], found);
  }
}

/** Replaces the sealed values in the results of any number of statements, in one call. */
export async function openResults(
  handle: Handle,
  answers: [Shape | undefined, unknown][],
  texts?: Sealed['texts'],
): Promise<void> {
  const found: Found[] = [];
  for (const [shape, results] of answers) if (shape) collect(shape, results, found);
  if (found.length === 0) return;
  const cells: Cell[] = [];
  for (const { reader, row } of found)
    reader.values.forEach(([field], at) => {
      if (reader.values.findIndex(([other]) => other === field) === at) cells.push({ field, row });
    });
  const { tables } = handle.shared;
  await tables.open(handle, cells, texts && ({ texts } as Sealed));
  for (const { reader, result, row } of found) {
    let target: Row | null = null;
    for (const [field, path] of reader.values) {
      target = parentOf(result, path);
      if (!target) continue;
      target[keyOf(path)] = row[field.property];
      // The old column may still hold an erased value, and the core refuses a write to either.
      if (field.moved && keyOf(path) === field.property)
        for (const helper of propertiesOf([field.column, field.moved])) delete target[helper];
    }
    if (target) tables.remember(target, row);
  }
}
