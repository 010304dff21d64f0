import { PrintableError } from '../base/errors';

/** After `contention` a transaction may simply run again; after `connection`, on another server. */
export type FailureKind = 'duplicate' | 'foreign_key' | 'contention' | 'connection' | 'refused';

/** What an operator should do, by a pattern of the driver's error codes. The first match counts. */
export type Advice = [codes: RegExp, advice: string][];

/** Stands in for a driver's error, whose message and fields carry the query's parameters. */
export class DatabaseError extends PrintableError {
  readonly advice: string;

  constructor(
    readonly kind: FailureKind,
    readonly code: string,
    known: Advice,
  ) {
    const advice =
      known.find(([codes]) => codes.test(code))?.[1] ??
      'check that its server is running and reachable';
    super(`database error ${code}; ${advice}`);
    this.advice = advice;
  }
}

export function isFailure(error: unknown, ...kinds: FailureKind[]): error is DatabaseError {
  return error instanceof DatabaseError && kinds.includes(error.kind);
}

/**
 * For an insert that another instance may have made first. Use it around a transaction, never
 * inside one: on some databases any error ends the transaction.
 */
export function ignoreDuplicate(error: unknown): undefined {
  if (!isFailure(error, 'duplicate')) throw error;
}
