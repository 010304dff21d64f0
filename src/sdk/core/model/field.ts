import { isFirstWarning, UnencryptedWriteError, warn } from '../errors';
import { type Codec, CODECS } from './codecs';
import type { Column, Row } from './column';
import type { Model } from './model';
import { type AnyOptions, type IndexDeclaration, indexesOf } from './options';
import { Owner } from './owner';

export interface FieldIndex extends IndexDeclaration {
  column: Column;
  /** Its name at the service. */
  serviceName: string;
}

/** What an adapter has found out about a field. */
export interface Layout {
  /** The column of the property in which the application sees the plaintext. */
  own: Column;
  /** The plaintext column, while `from` is set. */
  old?: Column;
  /** False for a key per value, whose id takes a second column. */
  isSealed: boolean;
  /** The column's name in AADs and blind indexes. Default: that of the ciphertext, without its suffix. */
  name?: string;
  /** What a plain column in this field's place would be called. Default: `name`. */
  plainName?: string;
  /** What the default subject starts with, given the table's name in AADs. */
  prefixOf?(table: string): string;
  codec?: Codec;
}

const simplify = (name: string) => name.toLowerCase().replaceAll('_', '');

/** An encrypted property of a model. */
export class Field {
  readonly label: string;
  readonly property: string;
  readonly codec: Codec;
  readonly isSealed: boolean;
  /** Undefined unless it is sealed. */
  readonly category?: string;
  /** True while `from` is set: `column` is then the old one, and holds plaintext. */
  readonly isMoving: boolean;
  readonly own: Column;
  readonly column: Column;
  readonly cipherText: Column;
  /** Only for a key per value. */
  readonly cipherId?: Column;
  /** Where a sealed field's table may still have the ids of its keys per value. No ORM maps it. */
  readonly formerId?: Column;
  /** While a sealed field moves: which sealed value is a copy of the old column. */
  readonly moved?: Column;
  readonly mask?: Column;
  readonly indexes: FieldIndex[];
  /** The mask and the indexes. */
  readonly derived: Column[];
  /** All of its columns. They are only ever written together. */
  readonly columns: Column[];
  /** The columns that it takes to open its value. */
  readonly needed: Column[];
  readonly owner: Owner;
  /** The columns that its subject can depend on. */
  readonly subjectColumns: Column[];
  /** What its default subject starts with: the table's name. */
  readonly defaultPrefix: string;
  /** Those under which a value may have been sealed before the declaration changed. */
  private readonly formerOwners: Owner[];
  private readonly aadNames: [table: string, column: string];
  private readonly plainName: string;

  constructor(
    readonly model: Model,
    readonly options: AnyOptions,
    layout: Layout,
  ) {
    const { own, old, isSealed } = layout;
    const { type = 'string', subject, aad = {} } = options;
    const beside = (suffix: string) =>
      model.columns.find(({ propertyPath }) => propertyPath === own.propertyPath + suffix) ??
      this.refuseWithout(own.propertyPath + suffix);
    this.property = own.propertyPath;
    this.label = `${model.name}.${this.property}`;
    this.codec = layout.codec ?? CODECS[type];
    this.isSealed = isSealed;
    this.category = isSealed ? (options.category ?? 'default') : undefined;
    this.isMoving = old !== undefined;
    this.own = own;
    this.column = old ?? own;
    this.cipherText = old === own ? beside('CipherText') : own;
    this.cipherId = isSealed ? undefined : beside('CipherId');
    this.moved = isSealed && old ? beside('Moved') : undefined;
    const name = layout.name ?? this.cipherText.databaseName.replace(/_cipher_text$/, '');
    this.plainName = simplify(layout.plainName ?? name);
    this.aadNames = [aad.table ?? model.tableName, aad.column ?? name];
    this.mask = options.mask && beside('Masked');
    this.indexes = indexesOf(options).map((index) => ({
      ...index,
      column: beside(`${index.suffix}Index`),
      serviceName: this.aadNames.join('.') + (index.name && `#${index.name}`),
    }));
    this.derived = [...(this.mask ? [this.mask] : []), ...this.indexes.map((one) => one.column)];

    this.defaultPrefix = layout.prefixOf?.(this.aadNames[0]) ?? this.aadNames[0];
    const ownerOf = (given: typeof subject) =>
      new Owner(model, this.label, this.defaultPrefix, given);
    this.owner = ownerOf(subject);
    this.subjectColumns = this.owner.columns;
    const former = aad.subject ? [ownerOf(aad.subject)] : [];
    this.formerOwners = [this.owner, ...former, ownerOf(undefined)];
    const stored = [this.column, this.cipherText, this.cipherId ?? [], this.moved ?? []].flat();
    this.columns = [...new Set([...stored, ...this.derived])];
    this.needed = [...new Set([...stored, ...this.formerOwners.flatMap(({ columns }) => columns)])];
  }

  normalize(value: unknown): unknown {
    return this.codec.normalize ? this.codec.normalize(value) : value;
  }

  encode(value: unknown): string {
    const text = this.codec.encode(value);
    if (text !== undefined) return text;
    const hint = this.options.type ? '' : ', or be declared with a type';
    throw new TypeError(`${this.label} must be ${this.codec.noun}${hint}`);
  }

  /** A ciphertext opens only in its table and column, and with its subject, or else its row's id. */
  aad(boundTo: string[]): string {
    return JSON.stringify([...this.aadNames, ...boundTo]);
  }

  /** Undefined if the row lacks something that the subject depends on. */
  subjectIfKnown(row: Row, scope?: string): string | undefined {
    const found = this.findSubject(this.owner, row, scope);
    return typeof found === 'string' ? found : undefined;
  }

  subject(row: Row, scope?: string): string {
    const found = this.findSubject(this.owner, row, scope);
    if (typeof found === 'string') return found;
    throw new TypeError(`The subject of ${this.label} needs ${found.lacks}`);
  }

  /** For a pass over a table, which one odd row must not stop. */
  storedSubject(row: Row, scope?: string, owner = this.owner): string | undefined {
    try {
      const found = this.isDeclaredFor?.(row) !== false && this.findSubject(owner, row, scope);
      return typeof found === 'string' ? found : undefined;
    } catch {
      return undefined;
    }
  }

  /** The subjects that the row had before a scope or a `subject` was added. */
  formerSubjects(row: Row, scope?: string): string[] {
    const all = this.formerOwners.flatMap((owner) =>
      [scope, undefined].flatMap((own) => this.storedSubject(row, own, owner) ?? []),
    );
    const current = this.storedSubject(row, scope);
    return [...new Set(all)].filter((subject) => subject !== current);
  }

  /** The same default subject, under the table's full name. */
  formerNameOf(subject: string): string | undefined {
    const id = this.owner.prefix === this.defaultPrefix ? this.owner.idIn(subject) : undefined;
    return id && `${this.aadNames[0]}/${id}`;
  }

  /** Whether a plain column in this field's place would have this name, in any naming style. */
  hasPlainName(name: string, suffix = ''): boolean {
    return simplify(name) === this.plainName + suffix;
  }

  /** For a query that the database cannot answer from ciphertext. An old column still can. */
  refuseQuery(what: string, cure = 'search by its blind index, or do that after loading'): void {
    if (!this.isMoving)
      throw new UnencryptedWriteError(
        `${this.label} is encrypted, so the database cannot use it in ${what}; ${cure}`,
      );
    if (isFirstWarning(this, what))
      warn(
        'FIELDKEY_QUERY_ON_OLD_COLUMN',
        `A query uses ${this.label} in ${what}, and will throw once from is removed; ${cure}`,
      );
  }

  protected refuseWithout(property: string): never {
    throw new TypeError(`${this.label} needs a nullable text column as the property ${property}`);
  }

  /** For a table of several classes, whose rows may declare this property differently. */
  protected isDeclaredFor?(row: Row): boolean;

  private findSubject(owner: Owner, row: Row, scope?: string) {
    if (!this.isSealed || !owner.subjectFunction) return owner.find(row, scope);
    // The subject opens the value, so it may depend only on what the row stores in the clear.
    const { model } = this;
    const plain = model.plainColumns.map((own) => [own, model.keyValueOf(row, own)] as const);
    return owner.find(model.rowOf(plain.filter(([, value]) => value !== undefined)), scope);
  }
}
