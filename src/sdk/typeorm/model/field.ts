import type { EntityMetadata } from 'typeorm';
import { type Codec, CODECS, dayCodec } from './codecs';
import { type Declaration, declarationOf, type IndexDeclaration } from './declaration';
import type { AnyOptions } from './options';
import {
  type Column,
  dataSourceOf,
  dialectOf,
  isInteger,
  isSqlDate,
  type Row,
  valueOf,
} from './orm';
import { keyValueOf } from './row-view';
import {
  callSubjectFunction,
  type DeclaredSubject,
  joinSubject,
  propertiesReadBy,
  type SubjectFunction,
  type SubjectResult,
} from './subject';

export interface FieldIndex extends IndexDeclaration {
  column: Column;
  /** Its name at the service. */
  serviceName: string;
}

/** How to find a subject's rows: by the id in one column, or by reading them all. */
export type Lookup = { column: Column; id: string } | 'scan';

/** An encrypted property of an entity. */
export class Field {
  readonly label: string;
  readonly options: AnyOptions;
  readonly codec: Codec;
  /** True while `from` is set: `column` is then the old one, and holds plaintext. */
  readonly isMoving: boolean;
  readonly cipherText: Column;
  readonly cipherId: Column;
  readonly mask?: Column;
  readonly indexes: FieldIndex[];
  /** The mask and the indexes. */
  readonly derived: Column[];
  /** All of its columns. They are only ever written together. */
  readonly columns: Column[];
  /** The columns that its `subject` option can depend on. */
  readonly subjectColumns: Column[];
  /** What its default subject starts with: the table's name. */
  readonly defaultPrefix: string;
  readonly subjectFunction?: SubjectFunction;
  /** The parts of a declared or default subject. */
  private readonly owner: { prefix: string; columns: Column[] };
  private readonly aadNames: [table: string, column: string];

  constructor(
    readonly entity: EntityMetadata,
    readonly column: Column,
    readonly declaration: Declaration,
  ) {
    const { options, indexes } = declaration;
    const beside = (suffix: string) => {
      const found = entity.columns.find((own) => own.propertyPath === column.propertyPath + suffix);
      if (found) return found;
      throw new TypeError(
        `${this.label} shares its column with a class that encrypts it differently; declare it once, in the class that both extend`,
      );
    };
    const path = column.embeddedMetadata?.parentPropertyNames ?? [];
    const name = [...path, options.name ?? column.propertyName].join('.');
    this.label = `${entity.name}.${column.propertyPath}`;
    this.options = options;
    const { type = 'string', subject } = options;
    const holdsDays = ['date', 'day'].includes(type) && isSqlDate(column) && !column.transformer;
    this.codec = holdsDays ? dayCodec((column as { utc?: boolean }).utc) : CODECS[type];
    this.isMoving = options.from !== undefined;
    this.aadNames = [options.aad?.table ?? entity.tableName, options.aad?.column ?? name];
    this.defaultPrefix = withoutPrefix(entity, this.aadNames[0]);
    this.cipherText = this.isMoving ? beside('CipherText') : column;
    this.cipherId = beside('CipherId');
    this.mask = options.mask && beside('Masked');
    this.indexes = indexes.map((index) => ({
      ...index,
      column: beside(`${index.suffix}Index`),
      serviceName: this.aadNames.join('.') + (index.name && `#${index.name}`),
    }));
    this.derived = [...(this.mask ? [this.mask] : []), ...this.indexes.map((own) => own.column)];
    this.columns = [...new Set([column, this.cipherText, this.cipherId, ...this.derived])];
    this.subjectColumns = [];
    this.owner = { prefix: this.defaultPrefix, columns: entity.primaryColumns };
    if (typeof subject === 'function') {
      this.subjectFunction = subject;
      this.subjectColumns = columnsReadBy(entity, subject);
    } else if (subject) {
      this.subjectColumns = [this.findOwnerColumn(subject)];
      this.owner = { prefix: subject.prefix, columns: this.subjectColumns };
    }
  }

  normalize(value: unknown): unknown {
    return this.codec.normalize ? this.codec.normalize(value) : value;
  }

  encode(value: unknown): string {
    const text = this.codec.encode(value);
    if (text !== undefined) return text;
    const hint = this.options.type ? '' : ', or have a type in its @Encrypted';
    throw new TypeError(`${this.label} must be ${this.codec.noun}${hint}`);
  }

  /** A ciphertext copied to another table, column or row does not open. */
  aad(row: Row): string {
    return JSON.stringify([...this.aadNames, ...this.idOf(row)]);
  }

  /** Undefined if the row lacks something that the subject depends on. */
  subjectIfKnown(row: Row, scope?: string): string | undefined {
    const result = this.findSubject(row, scope);
    return 'subject' in result ? (result.subject ?? this.defaultSubject(row, scope)) : undefined;
  }

  subject(row: Row, scope?: string): string {
    const result = this.findSubject(row, scope);
    if ('subject' in result) return result.subject ?? this.defaultSubject(row, scope);
    throw new TypeError(`The subject of ${this.label} needs ${result.lacks}`);
  }

  /** For a pass over a table, which one odd row must not stop. */
  storedSubject(row: Row, scope?: string): string | undefined {
    try {
      return this.isDeclaredFor(row) ? this.subjectIfKnown(row, scope) : undefined;
    } catch {
      return undefined;
    }
  }

  /** The `30` of `patient/30`, if that is the form of its declared or default subject. */
  ownerIdIn(subject: string, scope?: string): string | undefined {
    const start = joinSubject(scope, this.owner.prefix, ['']);
    return subject.startsWith(start) ? subject.slice(start.length) : undefined;
  }

  /** Undefined if no row can have this subject. */
  lookupFor(subject: string, scope?: string): Lookup | undefined {
    if (this.subjectFunction) return 'scan';
    const id = this.ownerIdIn(subject, scope);
    if (id === undefined) return undefined;
    const { columns } = this.owner;
    const parts = columns.length === 1 ? [id] : id.split('/');
    if (parts.length < columns.length) return undefined;
    if (parts.length > columns.length || columns[0]?.transformer) return 'scan';
    return { column: columns[0] as Column, id: parts[0] as string };
  }

  /** The same default subject with the `entityPrefix` before it. */
  formerNameOf(subject: string): string | undefined {
    const id = this.owner.prefix === this.defaultPrefix ? this.ownerIdIn(subject) : undefined;
    return id && joinSubject(undefined, this.aadNames[0], [id]);
  }

  /** Whether a plain `@Column` in this field's place would have this name, in any naming style. */
  hasPlainName(name: string): boolean {
    const { propertyName, embeddedMetadata } = this.column;
    const { namingStrategy } = dataSourceOf(this.entity);
    const prefixes = embeddedMetadata?.parentPrefixes ?? [];
    const simplify = (text: string) => text.toLowerCase().replaceAll('_', '');
    return (
      simplify(name) ===
      simplify(namingStrategy.columnName(propertyName, this.options.name, prefixes))
    );
  }

  /** The row's id, as the database gives it back. */
  idOf(row: Row): string[] {
    return this.entity.primaryColumns.map((column) => {
      const id = idText(column, valueOf(row, column));
      if (id !== undefined) return id;
      // Others, such as dates, may come back from the database in another form.
      throw new TypeError(
        `${this.label} is bound to its row, so ${column.propertyName} must be set, to a string or a number`,
      );
    });
  }

  private findSubject(row: Row, scope?: string): SubjectResult {
    if (this.subjectFunction) return callSubjectFunction(this.subjectFunction, row, scope);
    const [column] = this.subjectColumns;
    if (!column) return { subject: null };
    const value = keyValueOf(row, column);
    let id = typeof value === 'bigint' ? String(value) : idText(column, value);
    // The database would give '007' back as 7.
    if (id && isInteger(column) && /^\s*[+-]?\d+\s*$/.test(id)) id = String(BigInt(id));
    if (id && !Number.isNaN(value)) return { subject: joinSubject(scope, this.owner.prefix, [id]) };
    const state = value === undefined ? 'is not set' : value === null ? 'is null' : 'is no id';
    return { lacks: `${(this.options.subject as DeclaredSubject).column}, which ${state}` };
  }

  private defaultSubject(row: Row, scope?: string): string {
    return joinSubject(scope, this.defaultPrefix, this.idOf(row));
  }

  private findOwnerColumn({ column: name }: DeclaredSubject): Column {
    const { columns, relations } = this.entity;
    const joined = relations.find(({ propertyPath }) => propertyPath === name)?.joinColumns;
    const found = joined
      ? joined.length === 1 && joined[0]
      : (columns.find(({ propertyPath }) => propertyPath === name) ??
        columns.find(({ databaseName }) => databaseName === name));
    const isEncrypted = found && declarationOf(found.target, found.propertyName);
    if (found && !isEncrypted && !found.isVirtualProperty) return found;
    throw new TypeError(
      `The subject of ${this.label} names ${name}, which must be an unencrypted column of ${this.entity.name}, or a relation with one join column`,
    );
  }

  /** In a table of several classes, a row's own class may declare this property differently. */
  private isDeclaredFor(row: Row): boolean {
    const { discriminatorColumn, tablePath } = this.entity;
    if (!discriminatorColumn || this.column.embeddedMetadata) return true;
    const kind = valueOf(row, discriminatorColumn);
    const actual = dataSourceOf(this.entity).entityMetadatas.find(
      (other) => other.tablePath === tablePath && other.discriminatorValue === kind,
    );
    return !actual || declarationOf(actual.target, this.column.propertyName) === this.declaration;
  }
}

function idText(column: Column, id: unknown): string | undefined {
  if (typeof id === 'string') return isNativeUuid(column) ? id.toLowerCase() : id;
  return typeof id === 'number' ? String(id) : undefined;
}

function withoutPrefix(entity: EntityMetadata, table: string): string {
  if (table === entity.tableName) return entity.tableNameWithoutPrefix;
  const { entityPrefix = '' } = dataSourceOf(entity).options;
  return table.startsWith(entityPrefix) ? table.slice(entityPrefix.length) : table;
}

function isNativeUuid(column: Column): boolean {
  if (column.type !== 'uuid') return false;
  const dataSource = dataSourceOf(column.entityMetadata);
  const isNative = ['postgres', 'mysql'].includes(dialectOf(dataSource));
  return isNative && dataSource.driver.normalizeType(column) === 'uuid';
}

/** Every column, unless the function plainly reads only some. A getter could read any. */
function columnsReadBy(entity: EntityMetadata, subject: SubjectFunction): Column[] {
  const { prototype = {} } = entity.target as { prototype?: object };
  const columnsOf = (name: string) =>
    entity.columns.filter(({ propertyPath, relationMetadata }) =>
      [propertyPath, relationMetadata?.propertyPath].some((path) => path?.split('.')[0] === name),
    );
  const names = propertiesReadBy(subject);
  if (!names || names.some((name) => name in prototype || columnsOf(name).length === 0))
    return entity.columns.filter(({ isVirtualProperty }) => !isVirtualProperty);
  return [...new Set(names.flatMap(columnsOf))];
}
