import { errorCodeOf } from '../errors';
import { DatabaseError, type FailureKind } from './database-error';

const KIND_BY_ERROR_NUMBER: Record<number, FailureKind> = {
  1062: 'duplicate',
  1451: 'foreign_key',
  1452: 'foreign_key',
  1205: 'contention',
  1213: 'contention', // a deadlock, or on Galera a conflict found at COMMIT
  1047: 'connection', // a Galera node that is not part of a working cluster
  1053: 'connection', // shutting down
  1180: 'connection', // an error during COMMIT
  1290: 'connection', // read-only
  1927: 'connection', // killed
};

export function fromMysqlError(error: unknown): DatabaseError {
  const { errno = 0, sqlState } = error as { errno?: number; sqlState?: string };
  const kind = sqlState ? (KIND_BY_ERROR_NUMBER[errno] ?? 'refused') : 'connection';
  return new DatabaseError(kind, errorCodeOf(error));
}
