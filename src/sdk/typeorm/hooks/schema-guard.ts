import type { EntityMetadata, QueryRunner, Table, TableColumn } from 'typeorm';
import { UnencryptedWriteError } from '../../core';
import type { Field } from '../model/field';
import { fieldsOf, modelOf } from '../model/entity-model';
import { type Column, dataSourceOf, dialectOf } from '../model/orm';
import { LONGEST_MARK, NO_KEY, SEALED_OVERHEAD } from '../../core/model/stored-value';
import { capacityOf } from '../../core/rows/real-columns';
import { withMembers } from './around';

interface SchemaBuilder {
  queryRunner: SchemaRunner;
  entityToSyncMetadatas: EntityMetadata[];
  getTablePath(target: EntityMetadata | Table): string;
}

/** What TypeORM's query runners have beyond their interface. */
interface SchemaRunner extends QueryRunner {
  loadedTables: Table[];
  buildCreateColumnSql(column: TableColumn, skipPrimary: boolean): string;
  executeQueries(up: { query: string }[], down: { query: string }[]): Promise<void>;
}

const CIPHER_COLUMN = /^(.*)cipher_?(text|id)$/i;
const TAG_BYTES = 16;

/** Keeps `migration:generate` and `synchronize` from dropping or rebuilding a column with data. */
export async function guardSchema(
  builder: SchemaBuilder,
  proceed: (on?: SchemaBuilder) => Promise<void>,
): Promise<void> {
  const { queryRunner: runner } = builder;
  const kept = new Set<string>();
  /** Our columns, and how many bytes each must hold. */
  const sizes = new Map<string, number>();
  const formerIds = new Set<string>();
  for (const entity of builder.entityToSyncMetadatas) {
    const path = builder.getTablePath(entity);
    const table = runner.loadedTables.find((own) => builder.getTablePath(own) === path);
    for (const field of fieldsOf(entity)) {
      const size = applyMaxBytes(field);
      if (!table) continue;
      await refuseLoss(runner, field, table);
      if (field.formerId) formerIds.add(`${table.name}.${field.formerId.databaseName}`);
      for (const name of columnsToKeep(field, table)) kept.add(`${table.name}.${name}`);
      for (const column of [field.cipherText, field.cipherId ?? [], field.derived].flat())
        sizes.set(`${table.name}.${column.databaseName}`, isSized(field, column) ? size : 0);
    }
    if (table) await refuseDrops(runner, entity, table);
  }
  if (sizes.size === 0) return proceed();
  const keyOf = (table: Table | string, column: TableColumn | string) =>
    `${(table as Table).name}.${(column as TableColumn).name}`;
  const careful: Partial<SchemaRunner> = {
    // TypeORM takes any lone difference between a table and its entity for a rename.
    async renameColumn(table, from, to) {
      if (
        ![kept, formerIds].some((own) => own.has(keyOf(table, from))) &&
        !sizes.has(keyOf(table, to))
      )
        await runner.renameColumn(table, from, to);
    },
    // Other databases may still need the cipher ids of a property that is now sealed. It writes none.
    async dropColumns(table, all) {
      const spared = (all as TableColumn[]).filter((own) => formerIds.has(keyOf(table, own)));
      const dropped = (all as TableColumn[]).filter((own) => !spared.includes(own));
      if (dropped.length > 0) await runner.dropColumns(table, dropped);
      for (const column of spared.filter(({ isNullable }) => !isNullable))
        await runner.changeColumn(
          (table as Table).name,
          column,
          Object.assign(column.clone(), { isNullable: true }),
        );
    },
    async changeColumns(table, all) {
      const changes = [];
      for (const { oldColumn, newColumn } of all) {
        const size = sizes.get(keyOf(table, oldColumn));
        if (size !== undefined) {
          await widen(runner, table as Table, oldColumn, newColumn, size);
          // For another type or length, TypeORM would drop the column and add it again.
          const { type, length, charset, collation } = oldColumn;
          Object.assign(newColumn, { type, length, charset, collation });
        }
        const isSame =
          size !== undefined &&
          oldColumn.isNullable === newColumn.isNullable &&
          oldColumn.isUnique === newColumn.isUnique;
        if (!isSame && !kept.has(keyOf(table, oldColumn))) changes.push({ oldColumn, newColumn });
      }
      if (changes.length > 0) await runner.changeColumns(table, changes);
    },
  };
  await proceed(withMembers(builder, { queryRunner: withMembers(runner, careful) }));
}

const isSized = (field: Field, column: Column) =>
  column === field.cipherText || column === field.mask;

/** Gives the field's columns a type that holds its `maxBytes`, and returns the size that they need. */
function applyMaxBytes(field: Field): number {
  const { maxBytes } = field.options;
  if (!maxBytes) return 0;
  const size =
    4 * Math.ceil((maxBytes + (field.isSealed ? SEALED_OVERHEAD : TAG_BYTES)) / 3) + LONGEST_MARK;
  // Not in the decorator, which does not know the database.
  if (capacityOf(dialectOf(dataSourceOf(field.entity)), 'text') < size)
    for (const column of field.columns) if (isSized(field, column)) column.type = 'mediumtext';
  return size;
}

/** Changes the type in place. There is no way down, since narrowing could cut values short. */
async function widen(
  runner: SchemaRunner,
  table: Table,
  column: TableColumn,
  wanted: TableColumn,
  size: number,
) {
  const source = dataSourceOf(runner);
  const dialect = dialectOf(source);
  const { driver } = source;
  if (capacityOf(dialect, `${column.type}(${column.length})`) >= size) return;
  Object.assign(column, { type: wanted.type, length: wanted.length });
  const change =
    dialect === 'mysql'
      ? `MODIFY ${runner.buildCreateColumnSql(column, true)}`
      : `ALTER COLUMN ${driver.escape(column.name)} TYPE ${column.type}`;
  await runner.executeQueries(
    [
      {
        query: `ALTER TABLE ${table.name.replace(/[^.]+/g, (part) => driver.escape(part))} ${change}`,
      },
    ],
    [],
  );
}

/** For columns that no `@Encrypted` declares any more, and for old columns that are still in use. */
async function refuseDrops(runner: QueryRunner, entity: EntityMetadata, table: Table) {
  const source = dataSourceOf(entity);
  const dialect = dialectOf(source);
  const { driver } = source;
  const fields = fieldsOf(entity);
  const stemOf = ({ name }: TableColumn) => CIPHER_COLUMN.exec(name)?.[1];
  const isInPair = (real: TableColumn) =>
    stemOf(real) !== undefined &&
    table.columns.some((other) => other !== real && stemOf(other) === stemOf(real));
  const mayBeSealed = ({ type }: TableColumn) => /text|char/.test(type);
  const isRebuilt = (real: TableColumn, column: Column) =>
    dialect !== 'sqlite' &&
    driver.findChangedColumns([real], [column]).length > 0 &&
    (real.type !== driver.normalizeType(column) || real.length !== driver.getColumnLength(column));
  for (const real of table.columns) {
    if (fields.some(({ formerId }) => formerId?.databaseName === real.name)) continue;
    const column = entity.findColumnWithDatabaseName(real.name);
    const field = column && fields.find(({ columns }) => columns.includes(column));
    const isOld =
      field?.isMoving && field.column === column && field.declaration.describesOldColumn();
    const isSuspect = field ? isOld : isInPair(real) || mayBeSealed(real);
    if (!isSuspect || (column && !isRebuilt(real, column))) continue;
    const name = driver.escape(real.name);
    const text = dialect === 'postgres' ? `${name}::text` : name;
    const isFilled =
      field || isInPair(real)
        ? `LENGTH(${text}) > 0 AND ${text} <> '${NO_KEY}'`
        : `${text} LIKE 'fk1.%' AND LENGTH(${text}) > 75`;
    if ((await countRows(runner, entity, isFilled)) === 0) continue;
    throw new UnencryptedWriteError(
      field
        ? `The @Column of ${field.label} has another type or length than ${real.name} in ${table.name}, so this change would drop that column with its data; describe the column as it is`
        : `This change would drop ${real.name} from ${table.name}, and lose the encrypted values in it; restore its @Encrypted, or rename or drop the column in a migration that you write yourself`,
    );
  }
}

async function countRows(runner: QueryRunner, entity: EntityMetadata, condition: string) {
  const table = modelOf(entity).quotedPath;
  const [{ n }] = (await runner.query(`SELECT COUNT(*) AS n FROM ${table} WHERE ${condition}`)) as [
    { n: number | string },
  ];
  return Number(n);
}

async function refuseLoss(runner: QueryRunner, field: Field, table: Table): Promise<void> {
  const { entity, column, cipherText, cipherId, options, label } = field;
  const { driver } = dataSourceOf(entity);
  const dropped = table.columns
    .map(({ name }) => name)
    .filter((name) => !entity.findColumnWithDatabaseName(name))
    .filter((name) => !fieldsOf(entity).some(({ formerId }) => formerId?.databaseName === name));
  const old = dropped.find((name) => field.hasPlainName(name));
  if (field.isMoving) {
    if (dropped.length === 0 || table.findColumnByName(column.databaseName)) return;
    throw new UnencryptedWriteError(
      `${label} moves from ${column.databaseName}, but ${table.name} has no such column, and would lose ${dropped.join(', ')}`,
    );
  }
  if (options.column && table.findColumnByName(options.column)) {
    const name = driver.escape(options.column);
    const text = field.model.dialect === 'postgres' ? `${name}::text` : name;
    const mayHaveIds = table.findColumnByName(field.formerId?.databaseName ?? '');
    if (
      !mayHaveIds &&
      (await countRows(runner, entity, `${text} <> '' AND ${text} NOT LIKE 'fk1.%'`))
    )
      throw new UnencryptedWriteError(
        `${label} is sealed, but ${options.column} holds other values; move a column with @Encrypted({ from })`,
      );
  }
  // Even in an empty table: the migration will also run on others.
  if (dropped.length > 0 && !table.findColumnByName(cipherText.databaseName))
    throw new UnencryptedWriteError(
      `Adding ${label} would drop ${old ?? dropped.join(', ')} from ${table.name}, with its data; move a column with @Encrypted({ from }), or rename or drop it in a migration of its own`,
    );
  const moved = dropped.find((name) => field.hasPlainName(name, 'moved'));
  const suspects = old ? [old] : options.nullable ? [] : dropped;
  for (const name of suspects) {
    const [value, text, id] = [name, cipherText.databaseName, cipherId?.databaseName ?? moved].map(
      (own) => own && driver.escape(own),
    );
    // A null that was written on purpose has a cipher id, or the mark of the value that it replaced.
    const unmarked = cipherId
      ? `(${id} IS NULL OR ${id} <> '${NO_KEY}')`
      : `${id ?? 'NULL'} IS NULL`;
    const unmoved = await countRows(
      runner,
      entity,
      `${value} IS NOT NULL AND ${text} IS NULL AND ${unmarked}`,
    );
    if (unmoved > 0)
      throw new UnencryptedWriteError(
        `Dropping ${name} would lose ${unmoved} values of ${label} that have no ciphertext; keep from: '${name}' until fields.backfill() is done. If they are meant to be null, set ${name} to NULL in those rows instead`,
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
