import { checkDeadline } from '../client/transport';
import type { DamagedValueError } from './errors';

export interface EncryptFieldsOptions {
  /** Goes before every default and declared subject, as in `acme/customer/7`. */
  scope?: string;
  /** For each request with its retries. Default: 3,000 in a transaction, 5,000 in a load or search. */
  deadlineMs?: number;
  /** If set, a query leaves a damaged value undefined and calls this, where it would throw. */
  onDamaged?(this: void, error: DamagedValueError): void;
}

// A misspelt `scope` that was ignored would let one tenant erase another.
export function checkFieldsOptions(options: EncryptFieldsOptions): EncryptFieldsOptions {
  if (typeof options !== 'object' || !options) throw new TypeError('The options must be an object');
  const { scope, deadlineMs, onDamaged, ...rest } = options;
  const [unknown] = Object.keys(rest);
  if (unknown) throw new TypeError(`fieldkey has no option ${unknown}`);
  if (scope !== undefined && (typeof scope !== 'string' || !/[^/]$/.test(scope)))
    throw new TypeError('scope must be a text that is not empty and does not end with a slash');
  if (onDamaged !== undefined && typeof onDamaged !== 'function')
    throw new TypeError('onDamaged must be a function');
  return { scope, deadlineMs: checkDeadline(deadlineMs), onDamaged };
}
