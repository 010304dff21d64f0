import { CODECS } from './codecs';
import type { DeclaredSubject } from './subject';

export interface ValueTypes {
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

type Subject = DeclaredSubject | ((this: void, row: never, scope: string | undefined) => string);

export interface FieldOptions<Type extends ValueType = 'string'> {
  /** Default: `string`. */
  type?: Type;
  /** A short name, such as `health`. A subject's values of one category can be erased on their own. */
  category?: string;
  /** The size of the largest value. More is refused. */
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
  subject?: Subject;
  /** The plaintext column that is being moved. It stays the truth until this option is removed. */
  from?: string;
  /** The names that values were first written under. Set them before you change one. */
  aad?: { table?: string; column?: string; subject?: Subject };
}

export type AnyOptions = FieldOptions<ValueType>;

export interface IndexDeclaration extends BlindIndexOptions<unknown> {
  /** Empty for the index of the whole value. */
  name: string;
  /** What follows the field's property in the names of the index and of its search term. */
  suffix: string;
  part?(this: void, value: unknown): string | null | undefined;
}

export function indexesOf({ blindIndex, indexes = {} }: AnyOptions): IndexDeclaration[] {
  const named = Object.entries(indexes).map(([name, index]) => ({
    ...(typeof index === 'function' ? { part: index } : index),
    name,
    suffix: name.charAt(0).toUpperCase() + name.slice(1),
  }));
  if (!blindIndex) return named;
  return [{ ...(blindIndex !== true && blindIndex), name: '', suffix: '' }, ...named];
}

const OPTIONS = 'type category maxBytes mask blindIndex indexes subject from aad'.split(' ');
const INDEX_OPTIONS = ['normalize', 'unique'];
/** The service's limit. */
const MAX_BYTES = 1024 * 1024;

/** A misspelt `subject` or `from` that was ignored would cost an erasure or a column. */
export function checkFieldOptions(label: string, options: AnyOptions, more: string[] = []): void {
  const refuse = (mistake: string): never => {
    throw new TypeError(`${label}: ${mistake}`);
  };
  const allow = (given: unknown, names: string[], path = '') => {
    const unknown = Object.keys(given ?? {}).find((name) => !names.includes(name));
    if (unknown) refuse(`an encrypted field has no option ${path}${unknown}`);
  };
  const isName = (text: unknown) => typeof text === 'string' && text !== '';
  allow(options, [...OPTIONS, ...more]);
  allow(options.aad, ['table', 'column', 'subject'], 'aad.');
  allow(options.blindIndex, INDEX_OPTIONS, 'blindIndex.');
  const { type, from, category, mask, maxBytes = 1 } = options;
  if (type !== undefined && !Object.hasOwn(CODECS, type))
    refuse(`type must be one of ${Object.keys(CODECS).join(', ')}`);
  if (from !== undefined && !isName(from)) refuse('from must name a column');
  if (category !== undefined && !isName(category))
    refuse('category must be a name, such as health');
  if (mask && typeof mask !== 'function') refuse('mask must be a function');
  if (!Number.isInteger(maxBytes) || maxBytes < 1 || maxBytes > MAX_BYTES)
    refuse(`maxBytes must be a whole number from 1 to ${MAX_BYTES}`);
  const subjects = { subject: options.subject, 'aad.subject': options.aad?.subject };
  for (const [name, subject] of Object.entries(subjects)) {
    if (subject === undefined || typeof subject === 'function') continue;
    if (typeof subject === 'object') allow(subject, ['prefix', 'column'], `${name}.`);
    if (![subject?.prefix, subject?.column].every(isName))
      refuse(`${name} must be { prefix, column } or a function`);
    if (subject.prefix.endsWith('/'))
      refuse(`${name}.prefix must not end with a slash, which is added`);
  }
  for (const [name, index] of Object.entries(options.indexes ?? {})) {
    if (!/^[a-z]\w*$/i.test(name) || (typeof index !== 'function' && !index.part))
      refuse(`the index ${name} needs a plain name and a function`);
    if (typeof index === 'object') allow(index, ['part', ...INDEX_OPTIONS], `indexes.${name}.`);
  }
}
