import { errorCodeOf } from '../../../base/errors';
import { type Advice, DatabaseError, type FailureKind } from '../../database-error';

/** By SQLSTATE. */
const KINDS: [codes: RegExp, kind: FailureKind][] = [
  // The last two come to one of two sessions that create a table at once.
  [/^(23505|42P07|42710)$/, 'duplicate'],
  [/^(23503|23001)$/, 'foreign_key'],
  [/^(40001|40P01|55P03)$/, 'contention'],
  // A broken connection, a shutdown, a read-only server, or a session that was idle for too long.
  [/^(08...|57P0.|25006|25P03)$/, 'connection'],
];

/** The statement that `onlyOnPrimary` makes fails with this on a standby. */
const NEGATIVE_OFFSET = '2201X';

const ADVICE: Advice = [
  [
    /^28/,
    "check the role's name and password, and that pg_hba.conf admits it from this host with this sslmode",
  ],
  [/^42501/, 'make the role the owner of the database'],
  [/^3D000/, 'create the database first'],
  [/^3F000/, "give the role a schema that it owns, or make it the database's owner"],
  [/CHANNEL_BINDING/, 'channel_binding=require needs TLS and a SCRAM password on the server'],
  [
    /SSL|TLS|CERT|_VERIFY_/,
    "check the URL's sslmode, sslrootcert, sslcert and sslkey, and the server's certificate",
  ],
  [
    /READ_ONLY|^25006/,
    'the server is a standby or read-only, so name the primary in the URL, or all of the servers',
  ],
  [
    /NOT_REPLICATED/,
    'a commit was cancelled while it waited for a synchronous standby, so check the standbys',
  ],
  [/^53100/, "make room on the server's disk"],
  [/^53300/, "raise max_connections, or the role's connection limit"],
  [/^(40001|40P01|55P03)/, 'another session is holding locks, so let it finish'],
  [/^57014/, 'the server cancelled a statement, so check its statement_timeout'],
  [/^08P01/, 'if a pooler is in between, check that it knows this role and this database'],
  [
    /^(?!08|57P|E)[\dA-Z]{5}$/,
    "the server refused a statement, so look that SQLSTATE up in PostgreSQL's manual",
  ],
];

export function fromPostgresError(error: unknown): DatabaseError {
  if (error instanceof DatabaseError) return error;
  const code = errorCodeOf(error);
  if (!isFromServer(error)) return connectionError(code);
  if (code === NEGATIVE_OFFSET) return connectionError('READ_ONLY');
  return new DatabaseError(
    KINDS.find(([codes]) => codes.test(code))?.[1] ?? 'refused',
    code,
    ADVICE,
  );
}

export function isFromServer(error: unknown): boolean {
  return (error as { severity?: string }).severity !== undefined;
}

/** A failure after which another host is tried. */
export function connectionError(code: string): DatabaseError {
  return new DatabaseError('connection', code, ADVICE);
}

export function refusal(code: string): DatabaseError {
  return new DatabaseError('refused', code, ADVICE);
}
