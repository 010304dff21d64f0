import { asStored, declarationOf } from './column';
import { type Column, type Dialect, override, type Row, type Sql, type Table } from './orm';
import { hiddenColumn, hiddenKey, type Reader, type Shape } from './results';
import { type EncryptedTable, propertiesOf, type Schema } from './schema';
import { type Statement, statements } from './statements';

type Columns = Record<string, Column>;

interface Options {
  columns?: Record<string, boolean | undefined>;
  where?: unknown;
  orderBy?: unknown;
  extras?: unknown;
}

/** One table of a relational query. Drizzle's builder calls itself for each relation in `with`. */
interface Level {
  table: Table;
  tableConfig: { columns: Columns };
  queryConfig: Options | true;
}

interface Built {
  sql: Sql;
  selection: Item[];
}

interface Item {
  tsKey: string;
  selection: Item[];
}

const BUILDERS = [
  'buildRelationalQuery',
  'buildRelationalQueryWithoutPK',
  'buildRelationalQueryWithoutLateralSubqueries',
];

/** The dialect's builders of `db.query`, which also select subjects and note the result's shape. */
export function relationalBuilders(plain: Dialect, schema: Schema, self: () => Dialect): Row {
  const shapes = new WeakMap<Item[], Shape>();
  const wrap = (build: (level: Level) => Built) => (level: Level) => {
    const table = schema.find(level.table);
    const shape: Shape = { readers: [], hidden: [], relations: [] };
    const built = build.call(self(), table ? withSubjects(table, level, shape) : level);
    for (const { tsKey, selection } of built.selection) {
      const nested = shapes.get(selection);
      if (nested) shape.relations.push([tsKey, nested]);
    }
    if (shape.readers.length + shape.relations.length === 0) return built;
    shapes.set(built.selection, shape);
    // A nested level lies within the root's SQL on purpose.
    if (!('nestedQueryRelation' in level)) (statements.get(built.sql) as Statement).shape = shape;
    return built;
  };
  const names = BUILDERS.filter((name) => name in plain);
  return Object.fromEntries(names.map((name) => [name, wrap(Reflect.get(plain, name) as never)]));
}

function withSubjects(table: EncryptedTable, level: Level, shape: Shape): Level {
  const { tableConfig, queryConfig } = level;
  const options = queryConfig === true ? {} : queryConfig;
  const isSelected = selectedBy(options, tableConfig.columns);
  const reader: Reader = { values: [], columns: new Map() };
  const extras: Row = {};
  for (const field of table.model.fields.filter(({ property }) => isSelected(property))) {
    reader.values.push([field, [field.property]]);
    for (const property of propertiesOf(field.needed)) {
      if (reader.columns.has(property)) continue;
      const key = isSelected(property) ? property : hiddenKey(shape.hidden.length);
      reader.columns.set(property, [key]);
      if (key === property) continue;
      shape.hidden.push(key);
      extras[key] = hiddenColumn(table.column(property), key);
    }
  }
  if (reader.values.length > 0) shape.readers.push(reader);

  // Drizzle selects the columns as stored, but a caller's function must get the encrypted ones.
  const evaluate = (option: unknown) => (stored: Columns, operators: unknown) => {
    if (typeof option !== 'function') return option;
    const columns = mapColumns(stored, (column, key) => {
      const declared = tableConfig.columns[key] as Column;
      return declarationOf(declared) ? override(declared, { table: column.table }) : column;
    });
    return (option as (columns: Columns, operators: unknown) => unknown)(columns, operators);
  };
  return {
    ...level,
    tableConfig: { ...tableConfig, columns: mapColumns(tableConfig.columns, asStored) },
    queryConfig: {
      ...options,
      where: options.where && evaluate(options.where),
      orderBy: options.orderBy && evaluate(options.orderBy),
      extras: (stored: Columns, operators: unknown) => ({
        ...(evaluate(options.extras)(stored, operators) as Row | undefined),
        ...extras,
      }),
    },
  };
}

/** One `true` selects only those that are named; otherwise `false` leaves one out. */
function selectedBy({ columns }: Options, all: Columns): (key: string) => boolean {
  if (!columns) return () => true;
  const named = Object.keys(all).filter((key) => columns[key] !== undefined);
  if (named.some((key) => columns[key] === true)) return (key) => columns[key] === true;
  return (key) => named.length > 0 && !named.includes(key);
}

function mapColumns(columns: Columns, map: (column: Column, key: string) => Column): Columns {
  return Object.fromEntries(Object.entries(columns).map(([key, it]) => [key, map(it, key)]));
}
