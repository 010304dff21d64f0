import { closeSync, existsSync, openSync } from 'node:fs';
import { dirname } from 'node:path';
import pLimit from 'p-limit';
import { DataSource, QueryFailedError } from 'typeorm';
import type { SqliteLocation } from '../config/database-url';
import { errorCodeOf } from '../errors';
import { MIB } from '../limits';
import { cannotWrite, makePrivateDirectory, OWNER_ONLY } from '../private-file';
import { DatabaseError, type FailureKind } from './database-error';
import type { ColumnTypes, Dialect, Schema } from './dialect';
import { SnakeCaseColumns } from './naming';
import { type Insert, placeholders, Session } from './session';
import { sqliteDriver, type SqliteConnection } from './sqlite-driver';

const COLUMN_TYPES: ColumnTypes = {
  bytes: () => ({ type: 'blob' }),
  text: () => ({ type: 'text' }),
  longText: { type: 'text' },
  integer: { type: 'integer' },
  bigInteger: { type: 'integer' },
};

class SqliteSession extends Session {
  // BEGIN IMMEDIATE has already locked the whole file.
  readonly forUpdate = '';

  async begin(): Promise<void> {
    await this.execute('BEGIN IMMEDIATE');
  }

  async insert({ table, columns, rows }: Insert): Promise<void> {
    const statement = (await this.connection()).prepare(
      `INSERT INTO ${table} (${columns.join(',')}) VALUES (${placeholders(columns.length)})`,
    );
    for (const row of rows) statement.run(row);
  }

  connection(): Promise<SqliteConnection> {
    return this.runner.connect() as Promise<SqliteConnection>;
  }
}

export class SqliteDialect implements Dialect {
  // Large, since it runs on our own thread and each commit writes whole pages.
  readonly batching = { batchLimit: { items: 2000, bytes: 2 * MIB } };
  readonly reconnects = 0;
  // TypeORM has one SQLite connection: a query from outside would join a running transaction.
  private readonly oneAtATime = pLimit(1);
  private readonly source: DataSource;

  constructor({ path }: SqliteLocation, schema: Schema) {
    createPrivately(path);
    this.source = new DataSource({
      type: 'better-sqlite3',
      driver: sqliteDriver(),
      database: path,
      entities: schema.entities(COLUMN_TYPES),
      migrations: schema.migrations,
      namingStrategy: new SnakeCaseColumns(),
      // SQLite would wait for a lock on the event loop; Database retries without blocking it.
      timeout: 0,
      prepareDatabase: (connection: SqliteConnection) => {
        connection.pragma('journal_mode = WAL');
        connection.pragma('synchronous = FULL');
        connection.pragma('fullfsync = ON');
        connection.pragma('secure_delete = ON');
        // Index pages change over and over; rarer checkpoints copy each of them less often.
        connection.pragma('wal_autocheckpoint = 10000');
      },
    });
  }

  withSession<Result>(work: (session: SqliteSession) => Promise<Result>): Promise<Result> {
    return this.oneAtATime(async () => {
      let connection: SqliteConnection | undefined;
      try {
        if (!this.source.isInitialized) await this.source.initialize();
        const session = new SqliteSession(this.source.createQueryRunner());
        connection = await session.connection();
        return await work(session);
      } catch (error) {
        if (connection?.inTransaction) connection.exec('ROLLBACK');
        throw translate(error);
      }
    });
  }

  /** secure_delete has zeroed the page; older copies of it are in the WAL until this empties it. */
  scrub(): Promise<boolean> {
    return this.withSession(async (session) => {
      const [result] = await session.select<{ busy: number }>('PRAGMA wal_checkpoint(TRUNCATE)');
      return result?.busy === 0;
    });
  }

  durabilityWarnings(): Promise<string[]> {
    return Promise.resolve([]);
  }

  close(): Promise<void> {
    return this.oneAtATime(async () => {
      if (this.source.isInitialized) await this.source.destroy();
    });
  }
}

// SQLite gives its WAL and index files the mode of the main file.
function createPrivately(path: string): void {
  if (existsSync(path)) return;
  makePrivateDirectory(dirname(path));
  try {
    closeSync(openSync(path, 'a', OWNER_ONLY));
  } catch (error) {
    throw cannotWrite(path, error);
  }
}

function translate(error: unknown): unknown {
  const code = errorCodeOf(error);
  const fromDriver = code.startsWith('SQLITE_') || error instanceof QueryFailedError;
  return fromDriver ? new DatabaseError(kindOf(code), code) : error;
}

function kindOf(code: string): FailureKind {
  if (/^SQLITE_CONSTRAINT_(UNIQUE|PRIMARYKEY)/.test(code)) return 'duplicate';
  if (code === 'SQLITE_CONSTRAINT_FOREIGNKEY') return 'foreign_key';
  return code.startsWith('SQLITE_BUSY') ? 'contention' : 'refused';
}
