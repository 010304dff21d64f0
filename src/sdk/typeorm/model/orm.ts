import type { DataSource, EntityMetadata, QueryRunner } from 'typeorm';

export type Row = Record<string, unknown>;
export type Column = EntityMetadata['columns'][number];
/** What some columns of a row hold, or are to hold. */
export type Values = Map<Column, unknown>;

/** TypeORM 0.3 calls it `connection`. */
export function dataSourceOf(owner: object): DataSource {
  const { dataSource, connection } = owner as { dataSource?: DataSource; connection: DataSource };
  return dataSource ?? connection;
}

export const runnerOf = (builder: object) => (builder as { queryRunner?: QueryRunner }).queryRunner;

export function dialectOf({ options: { type } }: DataSource) {
  if (/sqlite|sqljs/.test(type)) return 'sqlite';
  if (/mysql|mariadb/.test(type)) return 'mysql';
  return /postgres|cockroach/.test(type) ? 'postgres' : 'other';
}

export const isSqlDate = ({ type, isArray }: Column) => type === 'date' && !isArray;

export const isInteger = ({ type }: Column) =>
  type === Number || /^(tiny|small|medium|big)?int(eger|[248])?$/.test(String(type));

export const valueOf = (row: Row, column: Column): unknown => column.getEntityValue(row);

export const isObject = (value: unknown): value is Row =>
  Object.prototype.toString.call(value) === '[object Object]';

export function* chunksOf<Item>(items: readonly Item[], size: number): Generator<Item[]> {
  for (let at = 0; at < items.length; at += size) yield items.slice(at, at + size);
}

export function groupBy<Item, Key>(items: Item[], keyOf: (item: Item) => Key): Map<Key, Item[]> {
  const groups = new Map<Key, Item[]>();
  for (const item of items) {
    const key = keyOf(item);
    if (!groups.get(key)?.push(item)) groups.set(key, [item]);
  }
  return groups;
}
