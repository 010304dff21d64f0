import { isDeepStrictEqual, types } from 'node:util';
import type { Encoding } from '../../client';
import type { ValueType } from './options';

/** How a value becomes the text that is encrypted. Both ways, undefined means "not of this type". */
export interface Codec {
  noun: string;
  encoding?: Encoding;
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
    encode: (value) => (isValidDate(value) ? value.toISOString() : undefined),
    decode: (text) => only(isValidDate, new Date(text)),
    // The day after the epoch, which a MySQL TIMESTAMP holds in every time zone.
    placeholder: new Date(86_400_000),
  },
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
