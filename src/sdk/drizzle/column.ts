import {
  type AnyOptions,
  checkFieldOptions,
  type FieldOptions,
  UnencryptedWriteError,
  type ValueType,
  type ValueTypes,
} from '../core';
import {
  type Column,
  coreOf,
  type Dialect,
  getTableName,
  kindOf,
  override,
  type Table,
} from './orm';

/** Drizzle infers a table's types from `_` alone, so this suits its ESM and its CommonJS build. */
export interface EncryptedColumn<Value, Name extends string = string> {
  _: {
    brand: 'ColumnBuilder';
    name: Name;
    dataType: 'custom';
    columnType: 'Encrypted';
    data: Value;
    driverParam: string;
    notNull: boolean;
    hasDefault: boolean;
    enumValues: undefined;
    identity: unknown;
    generated: unknown;
    /** Fits the tables of every dialect. */
    dialect: never;
  };
  notNull(): this & { _: { notNull: true } };
  $type<Type extends Value>(): this & { _: { $type: Type } };
  $defaultFn(value: () => Value): this & { _: { hasDefault: true; hasRuntimeDefault: true } };
  $default(value: () => Value): this & { _: { hasDefault: true; hasRuntimeDefault: true } };
  $onUpdateFn(value: () => Value): this & { _: { hasDefault: true } };
  $onUpdate(value: () => Value): this & { _: { hasDefault: true } };
}

/** A text column that holds sealed values, while the application sees the plaintext. */
export function encrypted<Name extends string, Type extends ValueType = 'string'>(
  name: Name,
  options?: FieldOptions<Type>,
): EncryptedColumn<ValueTypes[Type], Name>;
export function encrypted<Type extends ValueType = 'string'>(
  options?: FieldOptions<Type>,
): EncryptedColumn<ValueTypes[Type], ''>;
export function encrypted(first?: string | AnyOptions, second?: AnyOptions): unknown {
  return typeof first === 'string' ? new Builder(first, second) : new Builder('', first);
}

/** Compares a column by one of its named `indexes`: `eq(byIndex(users.email, 'domain'), 'a.org')`. */
export function byIndex<Encrypted extends { getSQL: unknown }>(
  column: Encrypted,
  index: string,
): Pick<Encrypted, 'getSQL'> {
  const declaration = declarationOf(column);
  if (!declaration) throw new TypeError('byIndex() takes an encrypted() column');
  if (!Object.hasOwn(declaration.options.indexes ?? {}, index))
    throw new TypeError(`${declaration.label} has no index named ${index}`);
  return override(column, { [DECLARATION]: { ...declaration, index } });
}

export interface Declaration {
  label: string;
  /** The table itself, also for a column of an alias, a subquery or a view. */
  table: Table;
  property: string;
  options: AnyOptions;
  index?: string;
}

const DECLARATION = Symbol.for('fieldkey:declaration');
const ORIGINAL_TABLE = Symbol.for('fieldkey:table');

export function declarationOf(chunk: unknown): Declaration | undefined {
  if (typeof chunk !== 'object' || chunk === null) return undefined;
  return (chunk as { [DECLARATION]?: Declaration })[DECLARATION];
}

/** The table behind any alias, if it has an encrypted column. */
export function encryptedTableOf(source: unknown): Table | undefined {
  if (typeof source !== 'object' || source === null) return undefined;
  return (source as { [ORIGINAL_TABLE]?: Table })[ORIGINAL_TABLE];
}

const AS_STORED = {
  [DECLARATION]: undefined,
  defaultFn: undefined,
  onUpdateFn: undefined,
  mapFromDriverValue: (value: unknown) => value,
  mapToDriverValue: (value: unknown) => value,
  shouldDisableInsert: () => false,
};

/** The same column as plain text. Only the wrapper has these, so only it reads and writes one. */
export function asStored(column: Column): Column {
  return declarationOf(column) ? override(column, AS_STORED) : column;
}

function refuseUnwrapped(label: string): never {
  throw new UnencryptedWriteError(
    `${label} is encrypted; only the database that encryptFields() returns can use it, and not within an expression`,
  );
}

/** Every column's name passes here, so this also stops `sql` fragments on the unwrapped database. */
export function refuseByName({ casing }: Dialect): void {
  const plain = Object.getPrototypeOf(casing) as typeof casing;
  casing.getColumnCasing = (column) => {
    const declaration = declarationOf(column);
    return declaration
      ? refuseUnwrapped(declaration.label)
      : plain.getColumnCasing.call(casing, column);
  };
}

/** What a MySQL `text` holds once it is sealed. */
const TEXT_BYTES = 49_000;

/** The dialect is known only when a table builds its columns. */
class Builder {
  private property = '';
  private isNotNull = false;
  private defaults: Pick<Column, 'defaultFn' | 'onUpdateFn'> = {};

  constructor(
    private readonly name: string,
    private readonly options: AnyOptions = {},
  ) {}

  notNull(): this {
    this.isNotNull = true;
    return this;
  }

  $type(): this {
    return this;
  }

  $defaultFn(defaultFn: () => unknown): this {
    this.defaults.defaultFn = defaultFn;
    return this;
  }

  $onUpdateFn(onUpdateFn: () => unknown): this {
    this.defaults.onUpdateFn = onUpdateFn;
    return this;
  }

  $default = this.$defaultFn.bind(this);
  $onUpdate = this.$onUpdateFn.bind(this);
  default = this.refuse('default', 'use $defaultFn(), whose value is encrypted');
  generatedAlwaysAs = this.refuse('generatedAlwaysAs', 'use $defaultFn()');
  unique = this.refuse('unique', 'use blindIndex: { unique: true }');
  primaryKey = this.refuse('primaryKey', 'use blindIndex: { unique: true }');
  references = this.refuse('references', 'refer to an id');
  array = this.refuse('array', "use type: 'json'");

  setName(property: string): void {
    this.property = property;
  }

  build(table: Table): Column {
    const { property, options } = this;
    const label = `${getTableName(table)}.${property}`;
    checkFieldOptions(label, options);
    const refuse = () => refuseUnwrapped(label);
    Object.defineProperty(table, ORIGINAL_TABLE, { value: table });
    // Drizzle calls one of the three for each value that it reads or binds, and for each insert.
    return Object.assign(this.textColumn(table).build(table), this.defaults, {
      [DECLARATION]: { label, table, property, options } satisfies Declaration,
      mapFromDriverValue: refuse,
      mapToDriverValue: refuse,
      shouldDisableInsert: refuse,
    });
  }

  buildExtraConfigColumn(table: Table): Column {
    return this.textColumn(table).buildExtraConfigColumn(table);
  }

  buildForeignKeys(): [] {
    return [];
  }

  private textColumn(table: Table) {
    const kind = kindOf(table);
    const isLarge = kind === 'mysql' && (this.options.maxBytes ?? 0) > TEXT_BYTES;
    const type = coreOf(kind).customType({ dataType: () => (isLarge ? 'mediumtext' : 'text') });
    const builder = type(this.name);
    builder.setName(this.property);
    // Rows that are yet to be moved have no sealed value.
    return this.isNotNull && this.options.from === undefined ? builder.notNull() : builder;
  }

  private refuse(method: string, cure: string): () => never {
    return () => {
      throw new TypeError(
        `encrypted(${this.name && `'${this.name}'`}) has no ${method}(); ${cure}`,
      );
    };
  }
}
