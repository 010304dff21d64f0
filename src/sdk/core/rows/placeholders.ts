import { randomBytes } from 'node:crypto';
import type { Column } from '../model/column';
import type { Field } from '../model/field';
import type { Connection } from '../model/model';
import { findReal, realColumnsOf } from './real-columns';

export function isPlaceholder({ codec }: Field, value: unknown): boolean {
  if (typeof value === 'string' && /^~[\w-]{0,22}$/.test(value)) return true;
  return value === null || codec.encode(value) === codec.encode(codec.placeholder);
}

/** What clears a column: null where the real table allows it, which may differ from the model. */
export async function placeholderFor(
  connection: Connection,
  field: Field,
  column: Column,
): Promise<unknown> {
  const { model } = field;
  const real = findReal(await realColumnsOf(connection, model), column);
  if (real?.isNullable ?? column.isNullable) return null;
  const placeholder = column === field.column ? field.codec.placeholder : '';
  if (placeholder !== '') return placeholder;
  const mustDiffer =
    field.indexes.some((index) => index.column === column) ||
    ((await model.hasUniqueIndex?.(connection, column)) ??
      (column === field.column || model.isUnique(column)));
  const [, length] = /\((\d+)\)/.exec(real?.type ?? '') ?? [];
  return mustDiffer
    ? `~${randomBytes(16).toString('base64url')}`.slice(0, Number(length) || 64)
    : '';
}
