import { invalid } from './inputs';

/** Keys joined by dots, or a list of keys. `*` stands for every item of a list or an object. */
export type FieldPath = string | readonly string[];

/** A place in a document that a path names, and that holds a value. */
export interface Slot {
  document: number;
  /** For errors. It keeps the path's `*`, since an object's keys may be personal data. */
  field: string;
  /** The way there. A position in a list is null, so that lists can be sorted and shortened. */
  keys: (string | null)[];
  value: unknown;
  replace(this: void, value: unknown): void;
}

type Container = Record<string, unknown>;

/**
 * Copies the documents as far as the paths lead, and gives the slots in those copies. Only a copy's
 * own keys are ever read or written, so no path reaches a prototype.
 */
export function findSlots(
  documents: readonly unknown[],
  paths: readonly FieldPath[],
): { copies: Container[]; slots: Slot[] } {
  const patterns = parsePaths(paths);
  const slots: Slot[] = [];
  const copied = new Set<unknown>();

  function copyOf(value: unknown, field: string): Container {
    if (copied.has(value)) return value as Container;
    // A path that ended here unnoticed would leave the value in the clear.
    if (!Array.isArray(value) && !isRecord(value))
      throw invalid(field, 'leads through something that is neither a plain object nor a list');
    const copy = Array.isArray(value) ? [...(value as unknown[])] : { ...value };
    copied.add(copy);
    return copy as Container;
  }

  function visit(node: unknown, pattern: string[], at: Omit<Slot, 'value' | 'replace'>): Container {
    const copy = copyOf(node, at.field);
    for (const key of keysFor(node as object, pattern[at.keys.length] as string, at.field)) {
      const value = copy[key];
      if (value === null || value === undefined) continue;
      const next = { ...at, keys: [...at.keys, Array.isArray(copy) ? null : key] };
      if (next.keys.length < pattern.length) copy[key] = visit(value, pattern, next);
      else slots.push({ ...next, value, replace: (other) => void (copy[key] = other) });
    }
    return copy;
  }

  const copies = documents.map((original, document) => {
    const prefix = documents.length > 1 ? `[${document}].` : '';
    let copy = original;
    for (const pattern of patterns)
      copy = visit(copy, pattern, { document, field: prefix + pattern.join('.'), keys: [] });
    return copy as Container;
  });
  return { copies, slots };
}

/** An object that JSON writes as its own keys. */
export function isRecord(value: unknown): value is Container {
  return (
    Object.prototype.toString.call(value) === '[object Object]' &&
    typeof (value as Container).toJSON !== 'function'
  );
}

function keysFor(node: object, segment: string, field: string): string[] {
  if (segment === '*') return Object.keys(node);
  if (Array.isArray(node) && !/^(0|[1-9]\d*)$/.test(segment))
    throw invalid(field, 'leads through a list; put * or a position there');
  if (Object.prototype.propertyIsEnumerable.call(node, segment)) return [segment];
  if (segment in node && !(segment in Object.prototype))
    throw invalid(field, 'names a getter or an inherited property; pass a plain object');
  return [];
}

function parsePaths(paths: readonly FieldPath[]): string[][] {
  if (!Array.isArray(paths) || paths.length === 0)
    throw invalid('paths', 'must be a list of at least one path');
  const patterns = paths.map(parsePath);
  patterns.forEach((pattern, at) => {
    const other = patterns.slice(0, at).find((earlier) => overlap(earlier, pattern));
    if (other) throw invalid('paths', `overlap: ${other.join('.')} and ${pattern.join('.')}`);
  });
  return patterns;
}

function parsePath(path: FieldPath, at: number): string[] {
  const isText = typeof path === 'string';
  const keys: unknown = isText ? path.split('.') : path;
  // JSONPath and globs would match nothing, and so seal nothing.
  const isKey = (key: unknown) =>
    typeof key === 'string' && (!isText || /^(\*|(?!\$$)[^[\]*]+)$/.test(key));
  if (Array.isArray(keys) && keys.length > 0 && keys.every(isKey)) return keys as string[];
  throw invalid(
    `paths[${at}]`,
    'must look like address.street or contacts.*.email, or be a list of keys',
  );
}

function overlap(one: string[], other: string[]): boolean {
  return one.every((key, at) => key === '*' || [key, '*', undefined].includes(other[at]));
}
