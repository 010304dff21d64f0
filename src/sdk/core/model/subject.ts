import { isObject, type Row } from './column';
import { CipherText } from './stored-value';

/** `{ prefix: 'patient', column: 'patientId' }` gives `patient/30`. */
export interface DeclaredSubject {
  prefix: string;
  /** The property that holds the owner's id, or a relation to the owner. */
  column: string;
}

export type SubjectFunction = (row: never, scope: string | undefined) => unknown;

/** A subject, or what the row lacks for one. Null asks for the default subject. */
export type SubjectResult = { subject: string | null } | { lacks: string };

export function joinSubject(scope: string | undefined, prefix: string, ids: string[]): string {
  return [...(scope === undefined ? [] : [scope]), prefix, ...ids].join('/');
}

/** Calls the function, and refuses a subject that it made of a missing value. */
export function callSubjectFunction(
  subjectOf: SubjectFunction,
  row: Row,
  scope?: string,
): SubjectResult {
  const { result, error, reads } = trace(subjectOf, row, scope);
  const pathsOf = (test: (value: unknown) => boolean) =>
    [...reads].filter(([, value]) => test(value)).map(([path]) => path);
  const [unset] = pathsOf((value) => value === undefined || value instanceof CipherText);
  const nulls = pathsOf((value) => value === null);
  if (unset) return { lacks: `${unset}, which is not set` };
  if (error && nulls.length === 0) throw error;
  if (!error && (result === null || result === undefined)) return { subject: null };
  const subject = typeof result === 'string' ? result : '';

  // A null was printed if the subject says "undefined" in its place once it is hidden.
  const asIfNull = (text: string) => text.toLowerCase().replaceAll('undefined', 'null');
  const printed = nulls.find((path) => {
    if (!/null/i.test(subject)) return false;
    const other = trace(subjectOf, row, scope, path).result;
    return typeof other === 'string' && other !== subject && asIfNull(other) === asIfNull(subject);
  });
  // parseInt() makes NaN of a null, and join() makes nothing of it.
  const texts = [...reads.values(), scope].filter((value) => typeof value === 'string');
  const hasGap =
    (subject.includes('NaN') && !texts.some((text) => text.includes('NaN'))) ||
    (/[/:]$/.test(subject) && !texts.some((text) => text && subject.endsWith(text)));
  const missing = printed ?? (!subject || hasGap ? nulls[0] : undefined);
  if (missing) return { lacks: `${missing}, which is null` };
  return subject && !/\[object \w+]/.test(subject) ? { subject } : { lacks: 'to be a string' };
}

/** Calls the function and notes each property that it reads. `hidden` reads as undefined. */
function trace(subjectOf: SubjectFunction, row: Row, scope?: string, hidden?: string) {
  const reads = new Map<string, unknown>();
  const watch = (object: Row, path: string): Row =>
    new Proxy(object, {
      get(target, key, receiver) {
        const value: unknown = Reflect.get(target, key, receiver);
        if (typeof key === 'symbol' || key === 'toJSON') return value;
        if (path + key === hidden) return undefined;
        reads.set(path + key, value);
        return isObject(value) ? watch(value, `${path}${key}.`) : value;
      },
    });
  try {
    return { result: subjectOf(watch(row, '') as never, scope), reads };
  } catch (error) {
    return { error: error as Error, reads };
  }
}

const HEAD = /^(?:(?:function\b)?\s*[\w$]*\s*\()?\s*(?:([\w$]+)|\{([\w\s$,:{}]*)\})\s*(?:[,)]|=>)/;

/**
 * The properties of the row that the function can read on any branch, by its source text.
 * Undefined means any: it does something else with the row than to take named properties of it.
 */
export function propertiesReadBy(subjectOf: SubjectFunction): string[] | undefined {
  const source = Function.prototype.toString.call(subjectOf);
  if (/\b(arguments|eval)\b|\[native code]|\\u/.test(source)) return undefined;
  if (/^(?:function\b)?\s*[\w$]*\s*\(\s*\)/.test(source)) return [];
  const [head, name, pattern] = HEAD.exec(source) ?? [];
  if (head === undefined) return undefined;
  if (pattern !== undefined) {
    let outer = pattern;
    while (/\{[^{}]*\}/.test(outer)) outer = outer.replace(/\{[^{}]*\}/, '');
    return outer.split(',').flatMap((part) => /[\w$]+/.exec(part) ?? []);
  }
  const uses = new RegExp(
    `(?<![\\w$])${name?.replaceAll('$', '\\$')}(?![\\w$])(?:\\??\\.([\\w$]+))?`,
    'g',
  );
  const properties = [...source.slice(head.length).matchAll(uses)].map(([, property]) => property);
  return properties.every((property) => property !== undefined) ? properties : undefined;
}
