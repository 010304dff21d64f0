import { CipherText } from './column-guard';
import { isObject, type Row } from './orm';

type SubjectFunction = (row: never) => unknown;

/** What `'owner/' + row.owner` and its like give for a null or an object. */
const NULL_SHOWS = /null|NaN|[/:]$/;
const OBJECT_SHOWS = /\[object \w+]/;

/** The function's answer, or what it lacked. Null asks for the default subject. */
export function askSubject(
  subjectOf: SubjectFunction,
  row: Row,
): { subject: string | null } | { lacks: string } {
  let unknown: string | undefined;
  let empty: string | undefined;
  const watch = (object: Row, path: string): Row =>
    new Proxy(object, {
      get(target, key, receiver) {
        const value: unknown = Reflect.get(target, key, receiver);
        if (typeof key === 'symbol' || key === 'toJSON') return value;
        if (value === undefined || value instanceof CipherText) unknown ??= path + key;
        if (value === null) empty ??= path + key;
        return isObject(value) ? watch(value, `${path}${key}.`) : value;
      },
    });
  let subject: unknown;
  try {
    subject = subjectOf(watch(row, '') as never) ?? null;
  } catch (error) {
    if (!unknown && !empty) throw error;
  }
  if (unknown) return { lacks: `${unknown}, which is not set` };
  if (subject === null) return { subject };
  const text = typeof subject === 'string' ? subject : '';
  if (empty && (!text || NULL_SHOWS.test(text))) return { lacks: `${empty}, which is null` };
  return text && !OBJECT_SHOWS.test(text) ? { subject: text } : { lacks: 'to be a string' };
}

/** The property paths that the function reads, found by trying it on stand-ins. */
export function pathsReadBy(subjectOf: SubjectFunction, prototype: object): Set<string> {
  const paths = new Set<string>();
  const nulls = new Set<string>();
  const fallback = (path: string): unknown =>
    new Proxy(() => '', {
      get(_target, key, receiver): unknown {
        if (typeof key === 'symbol') return () => '';
        if (!path && key in prototype) return Reflect.get(prototype, key, receiver);
        paths.add(path + key);
        return nulls.has(path + key) ? null : fallback(`${path}${key}.`);
      },
    });
  const probe = () => {
    try {
      subjectOf(fallback('') as never);
    } catch {
      // What it read up to there still counts.
    }
  };
  probe();
  // Nulls lead it down its other branches, as in `row.owner ?? row.team`.
  for (const path of paths) {
    nulls.add(path);
    probe();
  }
  return paths;
}
