import { DatabaseError } from '../platform/database/database-error';
import { OperatorError, Problem, errorCodeOf } from '../platform/errors';
import { describeError } from '../platform/logger';

export function explainFailure(error: unknown): string {
  if (error instanceof OperatorError || error instanceof Problem) return error.message;
  if (error instanceof DatabaseError)
    return `the database failed (${error.code}); check it and run the command again`;
  const { syscall, path = '' } = error as NodeJS.ErrnoException;
  if (syscall)
    return `${syscall} ${path} failed (${errorCodeOf(error)}); check permissions and room`;
  return `unexpected error; please report it: ${JSON.stringify(describeError(error))}`;
}
