import type { DeclaredSubject } from './subject';

interface ValueTypes {
  string: string;
  number: number;
  boolean: boolean;
  date: Date;
  /** A calendar day, such as `1990-05-17`. */
  day: string;
  json: unknown;
  bytes: Uint8Array;
}

export type ValueType = keyof ValueTypes;

export interface BlindIndexOptions<Value = string> {
  /** Applied to stored values and to search terms alike, such as lower-casing. */
  normalize?(this: void, value: Value): string;
  unique?: boolean;
}

export interface NamedIndexOptions<Value = string> extends BlindIndexOptions {
  /** The part of the value to index, such as its last four digits. */
  part(this: void, value: Value): string | null | undefined;
}

export interface EncryptedOptions<Type extends ValueType = 'string'> {
  /** The start of the column names. Default: the property's name. */
  name?: string;
  /** Default: `string`. */
  type?: Type;
  nullable?: boolean;
  /** The size of the largest value. Migrations make the column large enough, and more is refused. */
  maxBytes?: number;
  /** Also stores this form in the clear, as `<property>Masked`. */
  mask?(this: void, value: ValueTypes[Type]): string;
  /** Also stores a keyed hash for exact-match search, as `<property>Index`. */
  blindIndex?: boolean | BlindIndexOptions<ValueTypes[Type]>;
  /** Keyed hashes of parts of the value: `last4` is stored as `<property>Last4Index`. */
  indexes?: Record<
    string,
    NamedIndexOptions<ValueTypes[Type]> | NamedIndexOptions<ValueTypes[Type]>['part']
  >;
  /** Whose value it is, for erasure. Default: the table and the row's id, as in `customer/7`. */
  subject?: DeclaredSubject | ((this: void, row: never, scope: string | undefined) => string);
  /** The plaintext column that is being moved. It stays the truth until this option is removed. */
  from?: string;
  /** The names that values were first written under. Set them before a rename. */
  aad?: { table?: string; column?: string };
}

export type AnyOptions = EncryptedOptions<ValueType>;
