import type { QueryResult } from 'typeorm';
import type { BetterSqlite3Driver } from 'typeorm/driver/better-sqlite3/BetterSqlite3Driver';
import { BetterSqlite3QueryRunner } from 'typeorm/driver/better-sqlite3/BetterSqlite3QueryRunner';
import type { Database, QueryRules } from '../../database';
import type { SqliteThread } from './thread';

interface Readable extends Database {
  read(sql: string, values: unknown[]): Promise<object[]>;
  readOnThread(sql: string, values: unknown[]): Promise<object[]>;
}

/** A SELECT outside a transaction needs no lock. Anything else takes the writing thread until release. */
export class SqliteRunner extends BetterSqlite3QueryRunner {
  /** Resolves once this runner holds the writing thread, to the function that frees it. */
  private unlock?: Promise<() => void>;

  constructor(
    private readonly database: Readable,
    private readonly writer: SqliteThread,
  ) {
    super(database.driver as BetterSqlite3Driver);
  }

  override async query<Result>(
    sql: string,
    given: unknown[] = [],
    structured?: boolean,
  ): Promise<Result> {
    const values = given.map((value) => (typeof value === 'boolean' ? Number(value) : value));
    const isRead = !this.isTransactionActive && sql.startsWith('SELECT');
    const send = () => (isRead ? this.read(sql, values) : this.write(sql, values));
    const result = await (this.isTransactionActive ? send() : this.database.retry(send));
    return (structured ? result : result.raw) as Result;
  }

  override async release(): Promise<void> {
    (await this.unlock)?.();
  }

  private async read(sql: string, values: unknown[]): Promise<QueryResult> {
    const rows = await ((this.data as QueryRules).isSlowRead
      ? this.database.readOnThread(sql, values)
      : this.database.read(sql, values));
    return { raw: rows, records: rows };
  }

  private async write(sql: string, values: unknown[]): Promise<QueryResult> {
    await (this.unlock ??= new Promise((begin) => {
      void this.writer.oneAtATime(() => new Promise<void>(begin));
    }));
    const { rows = [], changes } = await this.writer.send({
      // Takes the write lock at once, so that what a transaction reads stays as it is.
      sql: sql === 'BEGIN TRANSACTION' ? 'BEGIN IMMEDIATE' : sql,
      values,
    });
    return { raw: rows, records: rows, affected: changes };
  }
}
