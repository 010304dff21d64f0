import type { EntityManager } from 'typeorm';
import type { BetterSqlite3Driver } from 'typeorm/driver/better-sqlite3/BetterSqlite3Driver';
import { touchPrivateFile } from '../../../files/private-file';
import { Database, type Insert } from '../../database';
import { fromSqliteError } from '../../database-error';
import type { SchemaOptions } from '../../naming';
import {
  configureSqlite,
  type SqliteConnection,
  sqliteDriver,
  statementCache,
  type Statements,
} from '../../sqlite-driver';
import type { SqliteLocation } from '..';
import { networkDiskOf } from './network-disk';
import { SqliteRunner } from './runner';
import { SqliteWriter } from './writer';

/** Entities name MySQL's column types. */
const TYPES = {
  binary: 'blob',
  varbinary: 'blob',
  varchar: 'text',
  mediumtext: 'text',
  int: 'integer',
  bigint: 'integer',
} as const;

export class SqliteDatabase extends Database {
  // True at first, since the previous process may have died between a delete and its scrub.
  private isScrubOwed = true;
  private scrubbing?: Promise<unknown>;
  private readonly writer: SqliteWriter;
  private statements?: Statements;

  constructor(
    readonly location: SqliteLocation,
    readonly timeoutMs: number,
    schema: SchemaOptions,
  ) {
    // SQLite gives its WAL and index files the mode of the main file.
    touchPrivateFile(location.path);
    super({
      ...schema,
      ...{ type: 'better-sqlite3', driver: sqliteDriver(), database: location.path },
      // SQLite would wait for a lock on the event loop; we retry without blocking it.
      timeout: 0,
      prepareDatabase: configureSqlite,
    });
    this.writer = new SqliteWriter(location.path);
    this.driver.createQueryRunner = () => new SqliteRunner(this, this.writer);
    this.driver.supportedDataTypes.push('binary', 'varbinary', 'mediumtext');
    this.driver.withLengthColumnTypes.push('binary', 'varbinary');
  }

  override async initialize(): Promise<this> {
    await this.retry(() =>
      super.initialize().catch((error: unknown) => Promise.reject(fromSqliteError(error))),
    );
    for (const column of this.entityMetadatas.flatMap(({ columns }) => columns))
      Object.assign(column, { type: TYPES[column.type as 'int'] ?? column.type, length: '' });
    return this;
  }

  override async destroy(): Promise<void> {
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

  /** The transaction of `manager` has its turn already. */
  async insert(_manager: EntityManager, inserts: Insert[]): Promise<void> {
    if (inserts.length > 0) await this.writer.send({ inserts, commit: false });
  }

  async insertAtomically(inserts: Insert[]): Promise<void> {
    await this.retry(() =>
      this.writer.oneAtATime(() => this.writer.send({ inserts, commit: true })),
    );
  }

  override durabilityWarnings(): Promise<string[]> {
    const disk = networkDiskOf(this.location.path);
    const warning = `the file is on ${disk}, and a network file system can corrupt SQLite's write-ahead log; move it to a local disk, or use MySQL`;
    return Promise.resolve(disk ? [warning] : []);
  }

  override scrub(): Promise<void> {
    this.isScrubOwed = true;
    return this.finishScrub();
  }

  /** secure_delete has zeroed the page; older copies of it are in the WAL until this empties it. */
  override async finishScrub(): Promise<void> {
    if (!this.isScrubOwed) return;
    await this.writer.oneAtATime(async () => {
      const checkpoint = this.writer.send({ sql: 'PRAGMA wal_checkpoint(TRUNCATE)', values: [] });
      // Our own reads wait, or one of them might be what blocks it.
      this.scrubbing = checkpoint.catch(() => undefined).then(() => (this.scrubbing = undefined));
      this.isScrubOwed = (await checkpoint).rows?.[0]?.busy !== 0;
    });
  }
}
