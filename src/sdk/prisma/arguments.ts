import { isObject, type Row, UnencryptedWriteError } from '../core';

/** `Prisma.skip` counts as undefined. */
export const isGiven = (value: unknown): boolean =>
  value !== undefined && !(isObject(value) && typeof value.ifUndefined === 'function');

/** `Prisma.DbNull`, `JsonNull` and `AnyNull` count as null. */
export const isNull = (value: unknown): boolean =>
  value === null || (isObject(value) && typeof value._getName === 'function');

export const listOf = (value: unknown): unknown[] => (Array.isArray(value) ? value : [value]);

/** What Prisma reads of an argument: its inherited properties too. */
export function copyOf(object: Row): Row {
  const copy: Row = {};
  for (const key in object) copy[key] = object[key];
  if (typeof copy.toJSON === 'function')
    throw new UnencryptedWriteError(
      'Prisma would send what toJSON() returns, which fieldkey cannot check; pass a plain object',
    );
  return copy;
}

/** Rewrites an object, or each in a list. Anything else is left for Prisma to refuse. */
export async function mapObjects(
  value: unknown,
  rewrite: (copy: Row, original: Row) => Row | Promise<Row>,
): Promise<unknown> {
  if (Array.isArray(value)) return Promise.all(value.map((item) => mapObjects(item, rewrite)));
  return isObject(value) && isGiven(value) ? rewrite(copyOf(value), value) : value;
}

export const givenEntries = (object: Row) =>
  Object.entries(object).filter(([, value]) => isGiven(value));

export const unknownTo = (model: { name: string }, what: string) =>
  new UnencryptedWriteError(
    `fieldkey does not know ${what}, so it cannot keep the fields of ${model.name} or its relations encrypted there`,
  );
