import { errorCodeOf } from '../../../base/errors';
import { type Advice, DatabaseError, type FailureKind } from '../../database-error';

const ADVICE: Advice = [
  [/SQLITE_(NOTADB|CORRUPT)/, 'the file is damaged or no database, so restore a backup'],
  [/SQLITE_BUSY/, 'another process is holding the file, so let it finish'],
  [/SQLITE_READ_TIMEOUT/, 'too many slow reads are waiting, so send fewer searches at a time'],
  [/SQLITE_CONSTRAINT/, 'a constraint or a trigger refused the row'],
  [/SQLITE/, 'check that the file and its folder are writable and the disk has room'],
];

export function fromSqliteError(error: unknown): DatabaseError {
  const code = errorCodeOf(error);
  return new DatabaseError(kindOf(code), code, ADVICE);
}

function kindOf(code: string): FailureKind {
  if (/^SQLITE_CONSTRAINT_(UNIQUE|PRIMARY)/.test(code)) return 'duplicate';
  if (code === 'SQLITE_CONSTRAINT_FOREIGNKEY') return 'foreign_key';
  return code.startsWith('SQLITE_BUSY') ? 'contention' : 'refused';
}
