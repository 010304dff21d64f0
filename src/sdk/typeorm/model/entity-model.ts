import { resolve } from 'node:path';
import type { DataSource, EntityMetadata, Table } from 'typeorm';
import type { ColumnKind } from '../../core/model/column';
import { type Address, type Dialect, Model } from '../../core/model/model';
import { CipherText } from '../../core/model/stored-value';
import { propertiesReadBy, type SubjectFunction } from '../../core/model/subject';
import type { RunnerConnection } from '../rows/connections';
import { withRunner } from '../rows/own-runner';
import { ColumnGuard } from './column-guard';
import { declarationOf } from './declaration';
import { Field } from './field';
import { type Column, dataSourceOf, dialectOf, isInteger, isSqlDate, type Row } from './orm';
import { keyValueOf, viewOf } from './row-view';

const known = new WeakMap<EntityMetadata, EntityModel>();

/** Throws for a declaration that would leak or guard nothing. */
export function modelOf(entity: EntityMetadata): EntityModel {
  let model = known.get(entity);
  if (!model) known.set(entity, (model = new EntityModel(entity)));
  return model;
}

export const fieldsOf = (entity: EntityMetadata): Field[] => modelOf(entity).fields;

/** Those of the entities with a table and an encrypted field. */
export function modelsOf({ entityMetadatas }: DataSource): EntityModel[] {
  const all = entityMetadatas.filter(({ tableType }) => tableType !== 'view').map(modelOf);
  return all.filter(({ fields }) => fields.length > 0);
}

/** An entity, as the core sees it. */
export class EntityModel extends Model {
  readonly name: string;
  readonly tableName: string;
  readonly tablePath: string;
  readonly dialect: Dialect;
  readonly columns: Column[];
  readonly primaryColumns: Column[];
  readonly fields: Field[];
  private readonly source: DataSource;
  private schema?: Table;

  constructor(private readonly entity: EntityMetadata) {
    super();
    this.source = dataSourceOf(entity);
    this.name = entity.name;
    this.tableName = entity.tableName;
    this.tablePath = entity.tablePath;
    this.dialect = dialectOf(this.source);
    this.columns = entity.columns.filter(({ isVirtualProperty }) => !isVirtualProperty);
    this.primaryColumns = entity.primaryColumns;
    this.fields = entity.columns.flatMap((column) => {
      const { embeddedMetadata, propertyName } = column;
      const owners = embeddedMetadata ? [embeddedMetadata.type] : [entity.target, column.target];
      const declaration = owners.map((owner) => declarationOf(owner, propertyName)).find(Boolean);
      if (!declaration) return [];
      const field = new Field(this, entity, column, declaration);
      const mistake = field.isMoving ? mistakeInMove(field) : mistakeIn(field);
      if (mistake) throw new TypeError(`${field.label} ${mistake}`);
      return [field];
    });
  }

  override get needed(): Column[] {
    if (this.fields.some(({ owner }) => owner.subjectFunction)) return this.columns;
    const { discriminatorColumn = [] } = this.entity;
    return [...new Set([super.needed as Column[], discriminatorColumn].flat())];
  }

  /** `select: false` is how entities hide a password's hash. */
  override get exportedColumns(): Column[] {
    return (this.plainColumns as Column[]).filter(({ isSelect }) => isSelect);
  }

  override get mappedColumns(): Column[] {
    let root = this.entity;
    while (root.parentEntityMetadata) root = root.parentEntityMetadata;
    return root.columns;
  }

  override get stamps(): Column[] {
    return this.columns.filter(({ onUpdate }) => onUpdate);
  }

  override get address(): Address {
    const { driver } = this.source;
    const { database, schema, tableName } = driver.parseTableName(this.entity);
    const file = this.dialect === 'sqlite' && driver.database;
    const path = [file && file !== ':memory:' ? resolve(file) : database, schema, tableName];
    return { server: serverOf(this.source), path: path.filter((part) => !!part) as string[] };
  }

  kindOf(column: Column): ColumnKind | undefined {
    if (isSqlDate(column)) return 'date';
    if (isInteger(column)) return 'integer';
    const mayBeUuid = column.type === 'uuid' && ['postgres', 'mysql'].includes(this.dialect);
    return mayBeUuid && this.source.driver.normalizeType(column) === 'uuid' ? 'uuid' : undefined;
  }

  isUnique(column: Column): boolean {
    const { uniques, indices } = this.entity;
    const all = [...uniques, ...indices.filter(({ isUnique }) => isUnique)];
    return all.some(({ columns }) => columns.includes(column));
  }

  override async hasUniqueIndex({ runner }: RunnerConnection, { databaseName }: Column) {
    this.schema ??= await withRunner(this.entity, runner, (own) => own.getTable(this.tablePath));
    const { uniques = [], indices = [] } = this.schema ?? {};
    const all = [...uniques, ...indices.filter(({ isUnique }) => isUnique)];
    return all.some(({ columnNames }) => columnNames.includes(databaseName));
  }

  toDriver(column: Column, value: unknown): unknown {
    return this.source.driver.preparePersistentValue(value, column);
  }

  fromDriver(column: Column, raw: unknown): unknown {
    return this.source.driver.prepareHydratedValue(raw, column);
  }

  override quote(name: string): string {
    return this.source.driver.escape(name);
  }

  override placeholder(at: number): string {
    return this.source.driver.createParameter('value', at);
  }

  override rowOf(values: Iterable<readonly [Column, unknown]>): Row {
    return viewOf(this.entity, [], values);
  }

  override keyValueOf(row: Row, column: Column): unknown {
    return keyValueOf(row, column);
  }

  /** Anything else in that property is plaintext. */
  override cipherTextIn(value: unknown): string | null {
    return value instanceof CipherText ? value.text : null;
  }

  override idMapOf(given: unknown): Row {
    const id = this.entity.ensureEntityIdMap(given);
    return this.entity.getEntityIdMap(id) ?? id;
  }

  override ownerColumn(name: string): Column | undefined {
    const joined = this.entity.findRelationWithPropertyPath(name)?.joinColumns;
    if (joined) return joined.length === 1 ? joined[0] : undefined;
    const found = super.ownerColumn(name) as Column | undefined;
    return found && !declarationOf(found.target, found.propertyName) ? found : undefined;
  }

  /** A getter could read any column. */
  override columnsReadBy(subject: SubjectFunction): Column[] {
    const { prototype = {} } = this.entity.target as { prototype?: object };
    const columnsOf = (name: string) =>
      this.columns.filter(({ propertyPath, relationMetadata }) =>
        [propertyPath, relationMetadata?.propertyPath].some((path) => path?.split('.')[0] === name),
      );
    const names = propertiesReadBy(subject);
    if (!names || names.some((name) => name in prototype || columnsOf(name).length === 0))
      return this.columns;
    return [...new Set(names.flatMap(columnsOf))];
  }
}

interface ServerOptions {
  url?: string;
  host?: string;
  port?: number;
  socketPath?: string;
  replication?: { master: ServerOptions };
}

/** Undefined for a database in memory, which no other data source can reach. */
function serverOf(source: DataSource): string | undefined {
  const dialect = dialectOf(source);
  if (dialect === 'sqlite')
    return (source.driver.database || ':memory:') === ':memory:' ? undefined : 'files';
  const options = source.options as ServerOptions;
  const { url = '', ...given } = options.replication?.master ?? options;
  const parsed = URL.canParse(url) ? new URL(url) : undefined;
  const host = parsed?.hostname || given.host || given.socketPath || url || 'localhost';
  const port = parsed?.port || given.port || (dialect === 'mysql' ? 3306 : 5432);
  return `${host.replace(/^127\.0\.0\.1$/, 'localhost')}:${port}`;
}

function mistakeIn({ model, column }: Field): string | undefined {
  if (!(column.transformer instanceof ColumnGuard))
    return `has both @Encrypted and a column of its own, which would store plaintext; remove that, or set from: '${column.databaseNameWithoutPrefixes}' if it holds data`;
  if (model.isUnique(column))
    return `cannot be unique, since equal values have different ciphertexts; use blindIndex: { unique: true }, or name ${column.propertyName}Index in the constraint`;
  return undefined;
}

function mistakeInMove({ entity, column, options, declaration }: Field): string | undefined {
  const { databaseName, databaseNameWithoutPrefixes, givenDatabaseName, propertyName } = column;
  const named = dataSourceOf(entity).namingStrategy.columnName(propertyName, options.from, []);
  const names = [databaseName, databaseNameWithoutPrefixes, givenDatabaseName];
  if (!names.includes(options.from) && !names.includes(named))
    return `moves from ${options.from}, but its @Column is named ${databaseName}`;
  if (entity.columns.some((other) => other !== column && other.databaseName === databaseName))
    return `moves from ${databaseName}, which another property maps as well; remove that one`;
  if (column.isPrimary) return 'is part of the id, which cannot be encrypted';
  if ((options.type ?? 'string') !== 'string' && !declaration.describesOldColumn())
    return 'is no string, so it needs its old @Column for as long as from is set';
  return undefined;
}
