import { isObject, type Row } from '../core';
import type { PrismaModel } from './models';

const UUID = /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/i;

/** Whether the database gives this key back as it was written, so that a subject can be made of it. */
export function isExact({ schema, dialect }: PrismaModel, name: string, value: unknown): boolean {
  const { type = '', nativeType } = schema.scalars[name] ?? {};
  if (/Int$/.test(type)) return typeof value === 'bigint' || Number.isSafeInteger(value);
  if (typeof value !== 'string' || value.endsWith(' ')) return false;
  return nativeType === 'Uuid' ? UUID.test(value) : !(nativeType === 'Char' && dialect !== 'mysql');
}

/** The keys of the row that a `where` finds. A collation may let a text find another spelling. */
export function keysIn(model: PrismaModel, where: unknown): Row {
  const isLoose = (name: string) =>
    model.dialect === 'mysql' || model.schema.scalars[name]?.nativeType === 'Citext';
  return Object.fromEntries(
    partsOf(model, where).filter(
      ([name, value]) =>
        isExact(model, name, value) && !(typeof value === 'string' && isLoose(name)),
    ),
  );
}

export const partsOf = (model: PrismaModel, where: unknown) =>
  Object.entries(isObject(where) ? where : {}).flatMap(([name, value]): [string, unknown][] =>
    isObject(value) && (model.schema.uniques[name]?.length ?? 0) > 1
      ? Object.entries(value)
      : [[name, value]],
  );
