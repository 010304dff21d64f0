import type { Field, FieldIndex } from './field';

/** The text that an index hashes for a value, if any. */
export function storedTerm(field: Field, index: FieldIndex, value: unknown): string | null {
  const part = value !== null && index.part ? index.part(field.normalize(value)) : value;
  return part === null || part === undefined ? null : searchTerm(field, index, part);
}

export function searchTerm(field: Field, index: FieldIndex, sought: unknown): string {
  const text = index.part ? sought : field.encode(sought);
  const term =
    index.normalize && typeof text === 'string'
      ? index.normalize(index.part ? sought : field.normalize(sought))
      : text;
  if (typeof term === 'string') return term;
  throw new TypeError(`The index ${field.label}${index.suffix} works on strings`);
}
