import type { FieldOptions, ValueType } from '../../core';

export interface EncryptedOptions<Type extends ValueType = 'string'> extends FieldOptions<Type> {
  /** Stores one string under the subject's key, and no cipher id. */
  sealed?: boolean;
  /** The start of the column names. Default: the property's name. */
  name?: string;
  /** The whole name of a sealed property's column. Default: `<name>_cipher_text`. */
  column?: string;
  nullable?: boolean;
}

/** What one `@Encrypted` says. */
export interface Declaration {
  options: EncryptedOptions<ValueType>;
  /** Whether a `@Column` describes the `from` column. */
  describesOldColumn(): boolean;
}

const declarations = new WeakMap<object, Map<string, Declaration>>();

export function declare(type: object, property: string, declaration: Declaration): void {
  const own = declarations.get(type) ?? new Map<string, Declaration>();
  declarations.set(type, own.set(property, declaration));
}

/** The declaration of a property in this class or in one that it extends. */
export function declarationOf(type: unknown, property: string): Declaration | undefined {
  if (typeof type !== 'function') return undefined;
  return (
    declarations.get(type)?.get(property) ?? declarationOf(Object.getPrototypeOf(type), property)
  );
}
