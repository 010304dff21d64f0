import { Column, type ColumnOptions, getMetadataArgsStorage, Index } from 'typeorm';
import { checkFieldOptions, indexesOf, type ValueType } from '../core';
import { CODECS } from '../core/model/codecs';
import { installHooks } from './hooks/install';
import { ColumnGuard } from './model/column-guard';
import { declare, type EncryptedOptions } from './model/declaration';

type AnyOptions = EncryptedOptions<ValueType>;

/**
 * Stores a property as `<name>_cipher_text`, unless it is sealed also as `<name>_cipher_id`, and
 * optionally as `<name>_masked` and `<name>_index`.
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
    const {
      name = property,
      type = 'string',
      from,
      column: whole = `${name}_cipher_text`,
    } = options;
    const nullable = Boolean(options.nullable || from);
    const text = (suffix: string) =>
      ({ name: `${name}_${suffix}`, type: 'text', nullable }) as const;
    const short = (suffix: string) => ({ ...text(suffix), type: 'varchar', length: 64 }) as const;
    const add = (suffix: string, column: ColumnOptions) =>
      Column(column)(target, property + suffix);

    const describesOldColumn = from ? keepOldColumn(target, property, options) : () => false;
    const transformer = new ColumnGuard(label, CODECS[type]);
    add(from ? 'CipherText' : '', { ...text('cipher_text'), name: whole, transformer });
    if (!options.sealed) add('CipherId', short('cipher_id'));
    else if (from) add('Moved', short('moved'));
    if (options.mask) add('Masked', text('masked'));
    const indexes = indexesOf(options);
    for (const index of indexes) {
      const isPlain = !index.name && options.blindIndex === true;
      const column = short(index.name ? `${index.name}_index` : 'index');
      add(`${index.suffix}Index`, { ...column, nullable: nullable || !isPlain });
      Index({ unique: index.unique })(target, `${property}${index.suffix}Index`);
    }
    declare(target.constructor, property, { options, describesOldColumn });
  };
}

function checkOptions(label: string, options: AnyOptions): void {
  checkFieldOptions(label, options, ['sealed', 'name', 'column', 'nullable']);
  const { sealed = false, category, column, aad } = options;
  if (typeof sealed !== 'boolean') throw new TypeError(`${label}: sealed must be true or false`);
  for (const [name, value] of Object.entries({ category, column, 'aad.subject': aad?.subject }))
    if (value !== undefined && !sealed) throw new TypeError(`${label}: ${name} needs sealed: true`);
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
