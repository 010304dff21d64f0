import { randomBytes } from 'node:crypto';
import type { EntityMetadata, QueryRunner, Table } from 'typeorm';
import type { Field } from '../model/field';
import type { Column } from '../model/orm';

type Placeholder = (field: Field, column: Column) => unknown;

export function isPlaceholder({ codec }: Field, value: unknown): boolean {
  if (typeof value === 'string' && /^~[\w-]{0,22}$/.test(value)) return true;
  return value === null || codec.encode(value) === codec.encode(codec.placeholder);
}

const schemas = new WeakMap<EntityMetadata, Table | undefined>();

/** What clears a column: null where the real table allows it, which may differ from the entity. */
export async function placeholdersOf(
  runner: QueryRunner,
  entity: EntityMetadata,
): Promise<Placeholder> {
  const table = schemas.get(entity) ?? (await runner.getTable(entity.tablePath));
  schemas.set(entity, table);
  const uniques = table ? [...table.uniques, ...table.indices.filter((own) => own.isUnique)] : [];
  return (field, column) => {
    const real = table?.findColumnByName(column.databaseName);
    if (real?.isNullable ?? column.isNullable) return null;
    const placeholder = column === field.column ? field.codec.placeholder : '';
    const isUnique = uniques.some(({ columnNames }) => columnNames.includes(column.databaseName));
    const isIndex = field.indexes.some((index) => index.column === column);
    if (placeholder !== '' || !(isUnique || isIndex)) return placeholder;
    return `~${randomBytes(16).toString('base64url')}`.slice(0, Number(real?.length) || 64);
  };
}
