import { checkName } from '../../common/access/name';
import { OperatorError } from '../../common/base/errors';
import { type DurationLimit, parseDuration } from '../../common/base/time';
import type { Claims } from '../clients/identity';
import { isSecureUrl } from '../issuers/issuer';
import { isMap, type Reader } from './entry';

const MAX_TEXT_LENGTH = 1000;
const MAX_CLAIMS_LENGTH = 4000;
const MAX_CLAIMS_DEPTH = 4;

export const text: Reader<string> = (value, name) => {
  if (typeof value !== 'string') throw new OperatorError(`${name} must be text; put it in quotes`);
  if (value && value.length <= MAX_TEXT_LENGTH && !/[\p{Cc}\p{Cs}]/u.test(value)) return value;
  throw new OperatorError(`${name} must be one line of 1 to ${MAX_TEXT_LENGTH} characters`);
};

export const texts: Reader<string[]> = (value, name) => {
  if (!Array.isArray(value) || value.length === 0)
    throw new OperatorError(`${name} must be a list of at least one, as in [a, b]`);
  return [...new Set(value.map((item) => text(item, `each of ${name}`)))];
};

export const flag: Reader<boolean> = (value, name) => {
  if (typeof value === 'boolean') return value;
  throw new OperatorError(`${name} must be true or false`);
};

/** Adds a rule that the commands have too. */
export function checked<Value>(
  read: Reader<Value>,
  check: (value: Value, name: string) => void,
): Reader<Value> {
  return (value, name) => {
    const result = read(value, name);
    check(result, name);
    return result;
  };
}

export const plainName = checked(text, checkName);

export const secureUrl = checked(text, (url, name) => {
  if (!isSecureUrl(url))
    throw new OperatorError(
      `${name} must be an https:// URL without a password, or an http:// one on loopback`,
    );
});

export function wholeNumber(max: number): Reader<number> {
  return (value, name) => {
    if (typeof value === 'number' && Number.isInteger(value) && value >= 1 && value <= max)
      return value;
    throw new OperatorError(`${name} must be a whole number from 1 to ${max}`);
  };
}

export function seconds(limit: DurationLimit): Reader<number> {
  return (value, name) => {
    const given = value === 0 ? '0' : value;
    const parsed = typeof given === 'string' ? parseDuration(given, limit) : undefined;
    if (parsed !== undefined) return parsed;
    throw new OperatorError(`${name} must be ${limit.form}`);
  };
}

export const claims = checked(
  (value, name) => claimsOf(value, name, 1),
  (all, name) => {
    if (JSON.stringify(all).length > MAX_CLAIMS_LENGTH)
      throw new OperatorError(`${name} may have ${MAX_CLAIMS_LENGTH} characters in all`);
  },
);

/** Sorted, so that another order in the file is no change. */
function claimsOf(value: unknown, name: string, depth: number): Claims {
  // An empty map would match every token of the issuer.
  if (!isMap(value) || Object.keys(value).length === 0 || depth > MAX_CLAIMS_DEPTH)
    throw new OperatorError(
      `${name} must be a map of at least one claim, each with one text, whole number, true or false`,
    );
  const read = (claim: unknown) => {
    if (typeof claim === 'string') return text(claim, `each of ${name}`);
    if (typeof claim === 'boolean' || Number.isSafeInteger(claim)) return claim as number | boolean;
    return claimsOf(claim, name, depth + 1);
  };
  const names = Object.keys(value).sort();
  return Object.fromEntries(names.map((key) => [key, read(value[key])]));
}
