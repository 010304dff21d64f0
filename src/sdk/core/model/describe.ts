import { type Column, type ColumnKind, plainColumn, type Row } from './column';
import { Field } from './field';
import { type Dialect, Model } from './model';
import { type AnyOptions, checkFieldOptions } from './options';
import { notAnOwner } from './owner';
import { CipherText } from './stored-value';

export interface ColumnDescription {
  property: string;
  /** Its name in the database. */
  name: string;
  isId?: boolean;
  isNullable: boolean;
  /** Whether it is part of a unique index. */
  isUnique?: boolean;
  /** Whether MySQL's ON UPDATE changes it. */
  isStamp?: boolean;
  /** A SQL `date` reaches `fromDriver` as a text such as `1990-05-17`, and `json` as its text. */
  kind?: ColumnKind;
  /** Neither is called for null. */
  fromDriver?(this: void, raw: unknown): unknown;
  toDriver?(this: void, value: unknown): unknown;
}

export interface TableDescription {
  name: string;
  table: string;
  schema?: string;
  dialect: Dialect;
  columns: ColumnDescription[];
  /** The options of each encrypted property. */
  fields: Record<string, AnyOptions>;
}

type Described = Column & ColumnDescription;

/** A table with sealed fields, whose rows are plain objects. */
export class PlainModel extends Model {
  readonly name: string;
  readonly tableName: string;
  readonly tablePath: string;
  readonly dialect: Dialect;
  readonly columns: Described[];
  readonly primaryColumns: Described[];
  readonly fields: Field[];

  constructor(private readonly description: TableDescription) {
    super();
    const { name, table, schema, dialect, columns, fields } = description;
    this.name = name;
    this.tableName = table;
    this.tablePath = schema ? `${schema}.${table}` : table;
    this.dialect = dialect;
    this.columns = columns.map((own) => ({
      ...own,
      ...plainColumn(own.property, own.name, own.isNullable),
    }));
    this.primaryColumns = this.columns.filter(({ isId }) => isId);
    this.fields = Object.entries(fields).map(([property, own]) => this.fieldOf(property, own));
    for (const field of this.fields) this.check(field);
  }

  override get quotedPath(): string {
    const { schema = [], table } = this.description;
    return [schema, table]
      .flat()
      .map((part) => this.quote(part))
      .join('.');
  }

  override get stamps(): Column[] {
    return this.columns.filter(({ isStamp }) => isStamp);
  }

  kindOf({ kind }: Described): ColumnKind | undefined {
    return kind;
  }

  isUnique({ isUnique = false }: Described): boolean {
    return isUnique;
  }

  toDriver({ toDriver }: Described, value: unknown): unknown {
    if (value instanceof CipherText) return value.text;
    return toDriver && value !== null && value !== undefined ? toDriver(value) : (value ?? null);
  }

  fromDriver({ fromDriver }: Described, raw: unknown): unknown {
    return fromDriver && raw !== null && raw !== undefined ? fromDriver(raw) : raw;
  }

  /** The caller's data without plaintext, and without masks or indexes that may be out of date. */
  withoutFields(data: Row): Row {
    const rest = { ...data };
    for (const { columns } of this.fields)
      for (const { propertyPath } of columns) delete rest[propertyPath];
    return rest;
  }

  private fieldOf(property: string, options: AnyOptions): Field {
    const label = `${this.name}.${property}`;
    checkFieldOptions(label, options);
    const { from } = options;
    const own = this.columns.find((column) => column.property === property);
    const old = from === undefined ? undefined : this.columns.find(({ name }) => name === from);
    if (!own) throw new TypeError(`${label} is not a column`);
    if (from && !old)
      throw new TypeError(`${label} moves from the column ${from}, which ${this.name} must map`);
    return new Field(this, options, { own, old, isSealed: true });
  }

  private check(field: Field): void {
    const { label, column, cipherText, moved, options } = field;
    const refuse = (mistake: string) => {
      throw new TypeError(`${label} ${mistake}`);
    };
    if (this.primaryColumns.length === 0) refuse(`needs a primary key on ${this.name}`);
    if (field.columns.some((own) => (own as Described).isId))
      refuse('is part of the id, which cannot be encrypted');
    if (this.isUnique(cipherText as Described))
      refuse(
        `cannot be unique, since equal values have different ciphertexts; give it a blind index, and make ${field.property}Index unique`,
      );
    if (moved && !(moved.isNullable && cipherText.isNullable))
      refuse(`moves from ${column.databaseName}, so its new columns must allow null`);
    if (
      typeof options.subject === 'object' &&
      !this.plainColumns.includes(field.subjectColumns[0] as Column)
    )
      throw notAnOwner(this, label, options.subject.column);
    for (const index of field.indexes)
      if (index.unique) (index.column as Described).isUnique = true;
  }
}

/** Checks an adapter's description of a table. Throws a TypeError that names the field at fault. */
export const describeTable = (description: TableDescription) => new PlainModel(description);
