import { isDeepStrictEqual, types } from 'node:util';
import type { Encoding } from '../../client';
import type { ValueType } from './options';

/** How a value becomes the text that is encrypted. Both ways, undefined means "not of this type". */
export interface Codec {
  noun: string;
  encoding?: Encoding;
  /** The one form of a value that can be given in several. */
  normalize?(value: unknown): unknown;
  encode(value: unknown): string | undefined;
  decode(text: string): unknown;
  /** What stands in for null in a column that allows none. */
  placeholder: unknown;
}

const isValidDate = (value: unknown): value is Date =>
  types.isDate(value) && !Number.isNaN(value.getTime());

// The errors of JSON's functions quote their input.
function attempt<Result>(work: () => Result): Result | undefined {
  try {
    return work();
  } catch {
    return undefined;
  }
}

const parse = (text: string): unknown => attempt(() => JSON.parse(text) as unknown);
const only = (isRight: (value: unknown) => boolean, value: unknown) =>
  isRight(value) ? value : undefined;

const scalar = (
  noun: string,
  isRight: (value: unknown) => boolean,
  placeholder: unknown,
): Codec => ({
  noun,
  encode: (value) => (isRight(value) ? JSON.stringify(value) : undefined),
  decode: (text) => only(isRight, parse(text)),
  placeholder,
});

const isDay = (value: unknown): value is string =>
  typeof value === 'string' &&
  /^\d{4}-\d\d-\d\d$/.test(value) &&
  attempt(() => new Date(value).toISOString().startsWith(value)) === true;

export function dayOf(date: Date, inUtc = false): string {
  if (inUtc) return date.toISOString().slice(0, 10);
  const parts = [date.getFullYear(), date.getMonth() + 1, date.getDate()];
  return parts.map((part, at) => String(part).padStart(at === 0 ? 4 : 2, '0')).join('-');
}

/** Days stay text, which no time zone can shift. A Date counts as it does in a SQL date column. */
export function dayCodec(inUtc = false): Codec {
  const normalize = (value: unknown) => (isValidDate(value) ? dayOf(value, inUtc) : value);
  return {
    noun: 'a day such as 1990-05-17',
    normalize,
    encode: (value) => only(isDay, normalize(value)) as string | undefined,
    decode: (text) => only(isDay, isDay(text) ? text : normalize(new Date(text))),
    placeholder: '1970-01-02',
  };
}

export const CODECS: Record<ValueType, Codec> = {
  string: {
    noun: 'a string',
    encode: (value) => (typeof value === 'string' ? value : undefined),
    decode: (text) => text,
    placeholder: '',
  },
  number: scalar('a finite number', Number.isFinite, 0),
  boolean: scalar('a boolean', (value) => typeof value === 'boolean', false),
  date: {
    noun: 'a valid Date',
    // A SQL date column gives days, and they stay days once it has been dropped.
    encode: (value) =>
      isValidDate(value) ? value.toISOString() : isDay(value) ? value : undefined,
    decode: (text) => (isDay(text) ? text : only(isValidDate, new Date(text))),
    // The day after the epoch, which a MySQL TIMESTAMP holds in every time zone.
    placeholder: new Date(86_400_000),
  },
  day: dayCodec(),
  json: {
    noun: 'a JSON value',
    encode: (value) => attempt(() => JSON.stringify(value)),
    decode: parse,
    placeholder: {},
  },
  bytes: {
    noun: 'a Buffer or Uint8Array',
    encoding: 'base64',
    encode: (value) =>
      types.isUint8Array(value) ? Buffer.from(value).toString('base64') : undefined,
    decode: (text) => Buffer.from(text, 'base64'),
    placeholder: Buffer.alloc(0),
  },
};

/** A JSON column may hand the keys of an object back in another order. */
export function isSameValue(codec: Codec, text: string, other: string): boolean {
  return text === other || (codec === CODECS.json && isDeepStrictEqual(parse(text), parse(other)));
}
