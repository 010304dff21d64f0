import { resolve } from 'node:path';
import pLimit from 'p-limit';
import type { EntityManager } from 'typeorm';
import type { BetterSqlite3Driver } from 'typeorm/driver/better-sqlite3/BetterSqlite3Driver';
import { touchPrivateFile } from '../../../files/private-file';
import { Database, inList, type Insert, type SchemaOptions } from '../../database';
import type { Dialect } from '../../dialect';
import {
  configureSqlite,
  type SqliteConnection,
  sqliteDriver,
  statementCache,
  type Statements,
} from '../../sqlite-driver';
import { fromSqliteError } from './errors';
import { networkDiskOf } from './network-disk';
import { SqliteRunner } from './runner';
import { SqliteThread } from './thread';

export interface SqliteLocation {
  dialect: 'sqlite';
  file: string;
}

/** The location of a store that is a local file. */
export function fileLocation(file: string): SqliteLocation {
  return { dialect: 'sqlite', file };
}

export const sqlite: Dialect<SqliteLocation> = {
  urlForm: 'sqlite:PATH',
  parseUrl(text) {
    const path = /^sqlite:(?:\/\/)?(.+)$/.exec(text)?.[1];
    return path === undefined ? undefined : fileLocation(resolve(path));
  },
  describe: ({ file }) => file,
  isSameDatabase: (a, b) => a.file === b.file,
  createDatabase: (location, timeoutMs, schema) => new SqliteDatabase(location, timeoutMs, schema),
  checkDurability(_database, { file }) {
    const disk = networkDiskOf(file);
    const warning = `the file is on ${disk}, and a network file system can corrupt SQLite's write-ahead log; move it to a local disk, or use MySQL`;
    return disk ? [warning] : [];
  },
  nativeSql: (sql) => sql,
  quote: (name) => `"${name.replaceAll('"', '""')}"`,
  columnTypes: {
    binary: 'blob',
    varbinary: 'blob',
    blob: 'blob',
    varchar: 'text',
    text: 'text',
    mediumtext: 'text',
    int: 'integer',
    bigint: 'integer',
  },
  // Every transaction starts with BEGIN IMMEDIATE, which locks the whole file against writers.
  forUpdate: '',
  forceIndex: () => '',
  oneOf: inList,
  onConflictAdd: (table, key, counter) =>
    `ON CONFLICT (${key.join(',')}) DO UPDATE SET ${counter} = ${table}.${counter} + excluded.${counter}`,
  tablesSql: "SELECT name FROM sqlite_master WHERE type = 'table' AND name NOT GLOB 'sqlite_*'",
  otherSessionsSql: undefined,
  toDatabaseError: fromSqliteError,
};

class SqliteDatabase extends Database {
  readonly dialect = sqlite;
  protected readonly hostCount = 0;
  // True at first, since the previous process may have died between a delete and its scrub.
  private isScrubPending = true;
  private scrubbing?: Promise<unknown>;
  private readonly writer: SqliteThread;
  private readonly reader: SqliteThread;
  /** Slow reads wait here and not at their thread, so that a scrub waits for one of them at most. */
  private readonly slowReads = pLimit(1);
  private statements?: Statements;

  constructor(
    readonly location: SqliteLocation,
    readonly timeoutMs: number,
    schema: SchemaOptions,
  ) {
    // SQLite gives its WAL and index files the mode of the main file.
    touchPrivateFile(location.file);
    super({
      ...schema,
      ...{ type: 'better-sqlite3', driver: sqliteDriver(), database: location.file },
      // SQLite would wait for a lock on the event loop; we retry without blocking it.
      timeout: 0,
      prepareDatabase(connection: SqliteConnection) {
        configureSqlite(connection);
        // Only 1,000 KiB: every commit empties this cache, and a large one takes longer to empty.
        connection.pragma('cache_size = -1000');
      },
    });
    this.writer = new SqliteThread(location.file);
    this.reader = new SqliteThread(location.file);
    this.driver.createQueryRunner = () => new SqliteRunner(this, this.writer);
    this.driver.supportedDataTypes.push('binary', 'varbinary', 'mediumtext');
    this.driver.withLengthColumnTypes.push('binary', 'varbinary');
  }

  override async destroy(): Promise<void> {
    await this.reader.close();
    await this.writer.close();
    await super.destroy();
  }

  /** On this thread, through TypeORM's connection. */
  async read(sql: string, values: unknown[]): Promise<object[]> {
    while (this.scrubbing) await this.scrubbing;
    const driver = this.driver as BetterSqlite3Driver;
    this.statements ??= statementCache(driver.databaseConnection as SqliteConnection);
    try {
      return this.statements.memo(sql).all(values);
    } catch (error) {
      throw fromSqliteError(error);
    }
  }

  readOnThread(sql: string, values: unknown[]): Promise<object[]> {
    const deadline = performance.now() + this.timeoutMs;
    return this.slowReads(async () => {
      if (performance.now() > deadline) throw fromSqliteError({ code: 'SQLITE_READ_TIMEOUT' });
      const { rows = [] } = await this.reader.oneAtATime(() => this.reader.send({ sql, values }));
      return rows;
    });
  }

  /** The transaction of `manager` already holds the writing thread. */
  async insert(_manager: EntityManager, inserts: Insert[]): Promise<void> {
    if (inserts.length > 0) await this.writer.send({ inserts, commit: false });
  }

  async insertAtomically(inserts: Insert[]): Promise<void> {
    await this.retry(() => this.writer.sendBetweenTransactions({ inserts, commit: true }));
  }

  scrub(): Promise<void> {
    this.isScrubPending = true;
    return this.finishScrub();
  }

  /** secure_delete has zeroed the page; older copies of it are in the WAL until this empties it. */
  async finishScrub(): Promise<void> {
    if (!this.isScrubPending) return;
    // Our own reads wait, or one of them might be what blocks it. Writes do not wait for a slow read.
    await this.reader.oneAtATime(() => this.writer.oneAtATime(() => this.truncateLog()));
  }

  private async truncateLog(): Promise<void> {
    const checkpoint = this.writer.send({ sql: 'PRAGMA wal_checkpoint(TRUNCATE)', values: [] });
    this.scrubbing = checkpoint.catch(() => undefined).then(() => (this.scrubbing = undefined));
    this.isScrubPending = (await checkpoint).rows?.[0]?.busy !== 0;
  }
}
