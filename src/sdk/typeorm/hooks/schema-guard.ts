import type { EntityMetadata, QueryRunner, Table, TableColumn } from 'typeorm';
import { UnencryptedWriteError } from '../errors';
import type { Field } from '../model/field';
import { fieldsOf } from '../model/fields-of';
import { dataSourceOf } from '../model/orm';
import { escapePath } from '../rows/table';
import { withMembers } from './around';

interface SchemaBuilder {
  queryRunner: QueryRunner;
  entityToSyncMetadatas: EntityMetadata[];
  getTablePath(target: EntityMetadata | Table): string;
}

/** Keeps `migration:generate` and `synchronize` from dropping or rebuilding a column with data. */
export async function guardSchema(
  builder: SchemaBuilder,
  proceed: (on?: SchemaBuilder) => Promise<void>,
): Promise<void> {
  const { queryRunner: runner } = builder;
  const entities = builder.entityToSyncMetadatas.filter((entity) => fieldsOf(entity).length > 0);
  if (entities.length === 0) return proceed();
  const { loadedTables } = runner as unknown as { loadedTables: Table[] };
  const kept = new Set<string>();
  for (const entity of entities) {
    const path = builder.getTablePath(entity);
    const table = loadedTables.find((own) => builder.getTablePath(own) === path);
    if (!table) continue;
    for (const field of fieldsOf(entity)) {
      await refuseLoss(runner, field, table);
      for (const name of columnsToKeep(field, table)) kept.add(`${table.name}.${name}`);
    }
  }
  const isKept = (table: Table | string, column: TableColumn | string) =>
    kept.has(`${(table as Table).name}.${(column as TableColumn).name}`);
  const careful: Partial<QueryRunner> = {
    async renameColumn(table, from, to) {
      if (!isKept(table, from)) await runner.renameColumn(table, from, to);
    },
    async changeColumns(table, all) {
      const changes = all.filter(({ oldColumn }) => !isKept(table, oldColumn));
      if (changes.length > 0) await runner.changeColumns(table, changes);
    },
  };
  await proceed(withMembers(builder, { queryRunner: withMembers(runner, careful) }));
}

async function refuseLoss(runner: QueryRunner, field: Field, table: Table): Promise<void> {
  const { entity, column, cipherText, options, label } = field;
  const { driver, namingStrategy } = dataSourceOf(entity);
  const dropped = table.columns
    .map(({ name }) => name)
    .filter((name) => !entity.findColumnWithDatabaseName(name));
  const prefixes = column.embeddedMetadata?.parentPrefixes ?? [];
  const plainName = namingStrategy.columnName(column.propertyName, options.name, prefixes);
  const old = dropped.find((name) => name === plainName);
  if (field.isMoving) {
    if (dropped.length === 0 || table.findColumnByName(column.databaseName)) return;
    throw new UnencryptedWriteError(
      `${label} moves from ${column.databaseName}, but ${table.name} has no such column, and would lose ${dropped.join(', ')}`,
    );
  }
  // Even in an empty table: the migration will also run on others.
  if (dropped.length > 0 && !table.findColumnByName(cipherText.databaseName))
    throw new UnencryptedWriteError(
      `Adding ${label} would drop ${old ?? dropped.join(', ')} from ${table.name}, with its data; move a column with @Encrypted({ from }), or rename or drop it in a migration of its own`,
    );
  const suspects = old ? [old] : options.nullable ? [] : dropped;
  for (const name of suspects) {
    const unmoved = (await runner.query(
      `SELECT COUNT(*) AS n FROM ${escapePath(driver, entity.tablePath)} WHERE ${driver.escape(name)} IS NOT NULL AND ${driver.escape(cipherText.databaseName)} IS NULL`,
    )) as [{ n: number | string }];
    if (Number(unmoved[0].n) > 0)
      throw new UnencryptedWriteError(
        `Dropping ${name} would lose ${unmoved[0].n} values of ${label}; keep from: '${name}' until fields.backfill() is done`,
      );
  }
}

/** The columns whose definition in the database wins over the entity's. */
function columnsToKeep({ entity, column, derived, isMoving, declaration }: Field, table: Table) {
  // Erased rows have nulls in them.
  const names = derived
    .filter(
      ({ isNullable, databaseName }) =>
        !isNullable && table.findColumnByName(databaseName)?.isNullable,
    )
    .map(({ databaseName }) => databaseName);
  if (!isMoving || declaration.describesOldColumn()) return names;
  // Without a `@Column` we know nothing of the old column, nor of the indexes on it.
  for (const { name, columnNames } of table.indices)
    if (
      columnNames.includes(column.databaseName) &&
      !entity.indices.some((own) => own.name === name)
    )
      entity.indices.push({ name, columns: [], synchronize: false } as never);
  return [...names, column.databaseName];
}
