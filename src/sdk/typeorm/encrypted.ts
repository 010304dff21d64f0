import { Column, type ColumnOptions, getMetadataArgsStorage, Index } from 'typeorm';
import { installHooks } from './hooks/install';
import { CODECS } from './model/codecs';
import { ColumnGuard } from './model/column-guard';
import { declare, indexesOf } from './model/declaration';
import type { AnyOptions, EncryptedOptions, ValueType } from './model/options';

const OPTIONS = 'name type nullable maxBytes mask blindIndex indexes subject from aad'.split(' ');
/** The service's limit. */
const MAX_BYTES = 1024 * 1024;
const INDEX_OPTIONS = ['normalize', 'unique'];

/**
 * Stores a property as `<name>_cipher_text` and `<name>_cipher_id`, and optionally
 * `<name>_masked` and `<name>_index`.
 */
export function Encrypted<Type extends ValueType = 'string'>(
  typed: EncryptedOptions<Type> = {},
): PropertyDecorator {
  const options = typed as AnyOptions;
  return (target, key) => {
    const property = String(key);
    const label = `${target.constructor.name}.${property}`;
    checkOptions(label, options);
    // Here rather than in encryptFields(), which `migration:generate` never calls.
    installHooks();
    const { name = property, type = 'string', from } = options;
    const nullable = Boolean(options.nullable || from);
    const text = (suffix: string) =>
      ({ name: `${name}_${suffix}`, type: 'text', nullable }) as const;
    const short = (suffix: string) => ({ ...text(suffix), type: 'varchar', length: 64 }) as const;
    const add = (suffix: string, column: ColumnOptions) =>
      Column(column)(target, property + suffix);

    const describesOldColumn = from ? keepOldColumn(target, property, options) : () => false;
    const transformer = new ColumnGuard(label, CODECS[type]);
    add(from ? 'CipherText' : '', { ...text('cipher_text'), transformer });
    add('CipherId', short('cipher_id'));
    if (options.mask) add('Masked', text('masked'));
    const indexes = indexesOf(options);
    for (const index of indexes) {
      const isPlain = !index.name && options.blindIndex === true;
      const column = short(index.name ? `${index.name}_index` : 'index');
      add(`${index.suffix}Index`, { ...column, nullable: nullable || !isPlain });
      Index({ unique: index.unique })(target, `${property}${index.suffix}Index`);
    }
    declare(target.constructor, property, { options, indexes, describesOldColumn });
  };
}

// A misspelt `subject` or `from` that was ignored would cost an erasure or a column.
function checkOptions(label: string, options: AnyOptions): void {
  const allow = (given: unknown, names: string[], path = '') => {
    const unknown = Object.keys(given ?? {}).find((name) => !names.includes(name));
    if (unknown) throw new TypeError(`${label}: @Encrypted has no option ${path}${unknown}`);
  };
  allow(options, OPTIONS);
  allow(options.aad, ['table', 'column'], 'aad.');
  allow(options.blindIndex, INDEX_OPTIONS, 'blindIndex.');
  if (options.type !== undefined && !Object.hasOwn(CODECS, options.type))
    throw new TypeError(`${label}: type must be one of ${Object.keys(CODECS).join(', ')}`);
  if (options.from !== undefined && (typeof options.from !== 'string' || !options.from))
    throw new TypeError(`${label}: from must name a column`);
  const { subject, maxBytes = 1 } = options;
  if (!Number.isInteger(maxBytes) || maxBytes < 1 || maxBytes > MAX_BYTES)
    throw new TypeError(`${label}: maxBytes must be a whole number from 1 to ${MAX_BYTES}`);
  if (subject !== undefined && typeof subject !== 'function') {
    if (typeof subject === 'object') allow(subject, ['prefix', 'column'], 'subject.');
    if (![subject?.prefix, subject?.column].every((part) => typeof part === 'string' && part))
      throw new TypeError(`${label}: subject must be { prefix, column } or a function`);
    if (subject.prefix.endsWith('/'))
      throw new TypeError(`${label}: subject.prefix must not end with a slash, which is added`);
  }
  for (const [name, index] of Object.entries(options.indexes ?? {})) {
    if (!/^[a-z]\w*$/i.test(name) || (typeof index !== 'function' && !index.part))
      throw new TypeError(`${label}: the index ${name} needs a plain name and a function`);
    if (typeof index === 'object') allow(index, ['part', ...INDEX_OPTIONS], `indexes.${name}.`);
  }
}

/** Maps the property to the old column, as its `@Column` describes it if it has one. */
function keepOldColumn(
  { constructor: target }: object,
  propertyName: string,
  { from, nullable }: AnyOptions,
): () => boolean {
  const { columns } = getMetadataArgsStorage();
  const described = () =>
    columns.find(
      (other) =>
        other !== fallback &&
        other.propertyName === propertyName &&
        (other.target === target || Object.prototype.isPrototypeOf.call(other.target, target)),
    );
  const fallback: (typeof columns)[number] = {
    target,
    propertyName,
    mode: 'regular',
    // TypeORM takes a property's first column, and a `@Column` above ours has yet to run.
    get options() {
      return described()?.options ?? { name: from, type: String, nullable };
    },
  };
  columns.push(fallback);
  return () => described() !== undefined;
}
