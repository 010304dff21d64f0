import { parentPort, workerData } from 'node:worker_threads';
import { errorCodeOf } from '../../../base/errors';
import type { Insert } from '../../database';
import { configureSqlite, openSqlite, statementCache } from '../../sqlite-driver';

// Runs in two threads for each SQLite file: one does all the writing, and one the slow reads.

export type SqliteRequest =
  { sql: string; values: unknown[] } | { inserts: Insert[]; commit: boolean };
export type Reply = { rows?: Record<string, unknown>[]; changes?: number } | { code: string };

const connection = openSqlite(workerData as string, { timeout: 0, fileMustExist: true });
const statements = statementCache(connection);
let isConfigured = false;
let checkpointPages = 0;

function insertAll(inserts: Insert[]): void {
  for (const { table, columns, rows, skipsDuplicates } of inserts) {
    const into = `INSERT ${skipsDuplicates ? 'OR IGNORE ' : ''}INTO ${table} (${columns.join(',')})`;
    const statement = statements.memo(`${into} VALUES (${columns.map(() => '?').join(',')})`);
    for (const row of rows) statement.run(row);
  }
}

const commitAll = connection.transaction(insertAll);

/**
 * A checkpoint writes a page once, however often it changed, but delays the next commit. So the
 * log may grow to about ten commits of the present size, counting one page for each row.
 */
function spaceCheckpoints(inserts: Insert[]): void {
  const rows = inserts.reduce((sum, insert) => sum + insert.rows.length, 0);
  const pages = 1000 * Math.min(Math.ceil(rows / 100), 16);
  if (pages !== checkpointPages) connection.pragma(`wal_autocheckpoint = ${pages}`);
  checkpointPages = pages;
}

function execute(request: SqliteRequest): Reply {
  if (!isConfigured) configureSqlite(connection);
  isConfigured = true;
  if ('inserts' in request) {
    spaceCheckpoints(request.inserts);
    if (request.commit) commitAll.immediate(request.inserts);
    else insertAll(request.inserts);
    return {};
  }
  const statement = statements.memo(request.sql);
  if (statement.reader) return { rows: statement.all(request.values) };
  return { changes: statement.run(request.values).changes };
}

parentPort?.on('message', (request: SqliteRequest | 'close') => {
  if (request === 'close') {
    connection.close();
    return parentPort?.close();
  }
  try {
    parentPort?.postMessage(execute(request));
  } catch (error) {
    parentPort?.postMessage({ code: errorCodeOf(error) } satisfies Reply);
  }
});
