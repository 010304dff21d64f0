import type { DataSource, EntityMetadata, QueryRunner } from 'typeorm';

export { isObject, type Row, valueOf, type Values } from '../../core/model/column';

export type Column = EntityMetadata['columns'][number];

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
