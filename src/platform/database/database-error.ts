export type FailureKind =
  | 'duplicate'
  | 'foreign_key'
  /** A lock or a cluster conflict: the whole transaction may simply run again. */
  | 'contention'
  /** This server cannot serve now; another may. */
  | 'connection'
  | 'refused';

/** Stands in for a driver's error, whose message and fields carry the query's parameters. */
export class DatabaseError extends Error {
  constructor(
    readonly kind: FailureKind,
    readonly code: string,
  ) {
    super(`database error ${code}`);
  }
}

export function isFailure(error: unknown, ...kinds: FailureKind[]): error is DatabaseError {
  return error instanceof DatabaseError && kinds.includes(error.kind);
}

/** For an insert that another instance may have made first. */
export function ignoreDuplicate(error: unknown): undefined {
  if (!isFailure(error, 'duplicate')) throw error;
}
