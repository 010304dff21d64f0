import type { Insert } from '../../database';
import { columnArray } from './values';

/** A quoted text or name, which stays as it is; a placeholder; a camelCase word. */
const TOKENS = /'[^']*'|"[^"]*"|\?|\b[a-z][a-z\d]*[A-Z]\w*/g;

export function nativeSql(sql: string): string {
  let count = 0;
  return sql.replace(TOKENS, (token) => {
    if (token === '?') return `$${++count}`;
    return /^['"]/.test(token) ? token : `"${token}"`;
  });
}

/** One parameter, since the server parses and plans each one of a list. */
export function anyOfArray(values: Buffer[]): [string, Buffer[]] {
  const array = columnArray(
    values.map((value) => [value]),
    0,
  );
  return array ? ['= ANY(?::bytea[])', [array.bytes]] : ['IN (NULL)', []];
}

/** Without warnings, a commit that no standby has confirmed would look like any other. */
const SHOW_WARNINGS = "set_config('client_min_messages', 'warning', true)";

/**
 * Settings last for one transaction, since a pooler may give the next one another session. The
 * timeouts end what an instance has given up on, so that its locks do not outlast it.
 */
export function begin(timeoutMs: number | undefined): string {
  const limit = Math.min(Math.ceil(2 * (timeoutMs ?? 0)), 2 ** 31 - 1);
  return `BEGIN ISOLATION LEVEL READ COMMITTED; SELECT ${SHOW_WARNINGS},
    set_config('lock_timeout', '${limit}', true),
    set_config('idle_in_transaction_session_timeout', '${limit}', true)
    ${timeoutMs === undefined ? ", set_config('statement_timeout', '0', true)" : ''}`;
}

/**
 * Fails on a standby, even where it would give no row. The check is part of the statement because
 * a pooler may send each statement to another server.
 */
export function onlyOnPrimary(select: string): string {
  return `SELECT * FROM (${select}) AS answer OFFSET CASE WHEN pg_is_in_recovery() THEN -1 ELSE 0 END`;
}

/**
 * One statement, and so one transaction and one round trip. Each column is one parameter. Values
 * stay out of the text, which the server logs when a statement fails.
 */
export function insertStatement(inserts: Insert[]): [sql: string, values: Buffer[]] {
  const values: Buffer[] = [];
  const steps = inserts.map(({ table, columns, rows, skipsDuplicates }, step) => {
    const sources = columns.map((_, column) => {
      const array = columnArray(rows, column);
      return array ? `unnest($${values.push(array.bytes)}::${array.type}[])` : 'NULL';
    });
    const end = skipsDuplicates ? 'ON CONFLICT DO NOTHING' : '';
    return `step${step} AS (INSERT INTO ${table} (${columns.join(',')}) SELECT ${sources.join(',')} ${end})`;
  });
  return [`WITH ${steps.join(',')} SELECT ${SHOW_WARNINGS}`, values];
}

/** The busiest statements take their rows as arrays, so a few texts serve any number of rows. */
export function takesArrays(sql: string): boolean {
  return /\$1::\w+\[\]/.test(sql);
}
