import { describeTable, type Field, type PlainModel, UnencryptedWriteError } from '../core';
import { asStored, declarationOf, encryptedTableOf } from './column';
import {
  type Column,
  COLUMNS,
  coreOf,
  type Dialect,
  getTableName,
  kindOf,
  override,
  type Row,
  type Table,
} from './orm';

/** A table with encrypted columns, as Drizzle and as the core describe it. */
export class EncryptedTable {
  readonly model: PlainModel;
  /** The properties of the primary key. */
  readonly ids: string[];
  /** The properties of each unique key that the schema declares, the primary one first. */
  readonly keys: string[][];
  /** The properties that a subject is made from. */
  readonly subjectKeys: string[];
  /** By property, with the encrypted ones as plain text. */
  readonly columns: Record<string, Column>;
  /** The table with those columns. */
  readonly stored: Table;
  /** The properties that hold or decide an encrypted value. */
  readonly watched: string[];

  constructor(
    readonly table: Table,
    private readonly dialect: Dialect,
  ) {
    const columns = Object.entries(table[COLUMNS]);
    this.columns = Object.fromEntries(columns.map(([key, column]) => [key, asStored(column)]));
    const { name, schema, ids, uniques } = keysOf(table);
    this.ids = ids;
    this.keys = [ids, ...uniques];
    this.model = describeTable({
      name,
      table: name,
      schema,
      dialect: kindOf(table),
      fields: Object.fromEntries(
        columns.flatMap(([property, column]) => {
          const declaration = declarationOf(column);
          return declaration ? [[property, declaration.options]] : [];
        }),
      ),
      columns: columns.map(([property, column]) => ({
        property,
        name: this.nameOf(property),
        isId: ids.includes(property),
        isNullable: !column.notNull,
        isStamp: column.hasOnUpdateNow,
        isUnique: uniques.some((key) => key.includes(property)),
        ...(declarationOf(column) ? {} : driverOf(column)),
      })),
    });
    const { fields, plainColumns } = this.model;
    for (const { label, indexes } of fields)
      for (const { unique, column } of indexes)
        if (unique && !uniques.flat().includes(column.propertyPath))
          throw new TypeError(
            `${label} has a unique index; add .unique() to ${column.propertyPath}`,
          );
    const owners = fields.flatMap((field) => field.subjectColumns);
    this.subjectKeys = propertiesOf(plainColumns.filter((column) => owners.includes(column)));
    this.stored = override(table, { [COLUMNS]: this.columns });
    this.watched = [...this.subjectKeys, ...propertiesOf(fields.flatMap((field) => field.columns))];
  }

  /** The column of this property as it is stored, under the name of `alias`. */
  column(property: string, alias?: Table): Column {
    const column = this.columns[property] as Column;
    return alias && alias !== this.table ? override(column, { table: alias }) : column;
  }

  nameOf(property: string): string {
    return this.dialect.casing.getColumnCasing(this.column(property));
  }

  field(property: string): Field | undefined {
    return this.model.fields.find((field) => field.property === property);
  }

  /** The properties that decide whether this column equals a value: its own, or its index. */
  comparedBy(column: Column): string[] {
    const declaration = declarationOf(column);
    const field = declaration && this.field(declaration.property);
    if (!field)
      return Object.keys(this.columns).filter((key) => this.column(key).name === column.name);
    const index = field.indexes.filter(({ name }) => name === (declaration.index ?? ''));
    const old = field.isMoving && !declaration.index ? [field] : [];
    return propertiesOf([...old, ...index].map((own) => own.column));
  }

  /** Whether an update with these values changes an encrypted value or its subject. */
  isChangedBy(set: Row): boolean {
    return this.watched.some(
      (key) => set[key] !== undefined || this.table[COLUMNS][key]?.onUpdateFn !== undefined,
    );
  }

  /** For errors: the field that depends on one of these properties. */
  labelFor(keys: string[]): string {
    const { fields } = this.model;
    const isAmong = ({ columns, subjectColumns }: Field) =>
      propertiesOf([...columns, ...subjectColumns]).some((key) => keys.includes(key));
    const named = fields.find(({ property }) => keys.includes(property));
    return ((named ?? fields.find(isAmong) ?? fields[0]) as Field).label;
  }
}

export function propertiesOf(columns: readonly { propertyPath: string }[]): string[] {
  return [...new Set(columns.map(({ propertyPath }) => propertyPath))];
}

function keysOf(table: Table) {
  const columns = Object.entries(table[COLUMNS]);
  const config = coreOf(kindOf(table)).getTableConfig(table);
  const keyOf = (parts: { name?: string }[]) =>
    parts.map(({ name }) => columns.find(([, column]) => column.name === name)?.[0]);
  const indexes = config.indexes.map((index) => index.config).filter(({ unique }) => unique);
  const uniques = [
    ...columns.filter(([, column]) => column.isUnique).map(([key]) => [key]),
    ...[...config.uniqueConstraints, ...indexes].map((unique) => keyOf(unique.columns)),
  ];
  const primary =
    config.primaryKeys[0]?.columns ?? columns.map(([, it]) => it).filter((it) => it.primary);
  return {
    name: config.name,
    schema: config.schema,
    ids: keyOf(primary) as string[],
    // An index over an expression has no properties.
    uniques: uniques.filter((key): key is string[] => !key.includes(undefined)),
  };
}

function driverOf(column: Column) {
  const type = column.getSQLType();
  const isInteger = /^((tiny|small|medium|big)?(int|serial)|integer)\b(?!.*\[)/.test(type);
  return {
    kind: isInteger ? ('integer' as const) : (['uuid', 'date'] as const).find((it) => it === type),
    fromDriver: (raw: unknown) => column.mapFromDriverValue(raw),
    toDriver: (value: unknown) => column.mapToDriverValue(value),
  };
}

/** The encrypted tables of one database. */
export class Schema {
  readonly tables: EncryptedTable[];

  constructor(exported: unknown[], dialect: Dialect) {
    const tables = new Set(exported.flatMap((value) => encryptedTableOf(value) ?? []));
    this.tables = [...tables].map((table) => new EncryptedTable(table, dialect));
  }

  /** Takes a table or its alias. */
  find(source: unknown): EncryptedTable | undefined {
    const original = encryptedTableOf(source);
    return original && this.tables.find(({ table }) => table === original);
  }

  /** An erasure would miss a table that is not in the schema, so it is of no use at all. */
  get(source: unknown): EncryptedTable {
    const found = this.find(source);
    if (found) return found;
    const table = encryptedTableOf(source);
    if (!table) throw new TypeError('Expected a table with an encrypted() column');
    throw new UnencryptedWriteError(
      `${getTableName(table)} has encrypted columns; add it to the schema that encryptFields() was given`,
    );
  }

  /** Takes an encrypted column, also of an alias, a subquery or a view. */
  locate(column: Column): { table: EncryptedTable; field: Field } {
    const table = this.get(column.table);
    return { table, field: table.field(declarationOf(column)?.property ?? '') as Field };
  }
}
