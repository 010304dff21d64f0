import type { Result } from 'pg';
import { QueryResult, QueryRunnerAlreadyReleasedError } from 'typeorm';
import type { PostgresDriver } from 'typeorm/driver/postgres/PostgresDriver';
import { PostgresQueryRunner } from 'typeorm/driver/postgres/PostgresQueryRunner';
import type { Database, QueryRules } from '../../database';
import { isFailure } from '../../database-error';
import type { Connection } from './connection';
import { connectionError, refusal } from './errors';
import type { Pool } from './pool';
import { begin, onlyOnPrimary } from './sql';

const READ = /^\s*SELECT\b/;
const WRITE = /^\s*(INSERT|UPDATE|DELETE)\b/;

/** Every statement passes here. A connection is held for one transaction, or for one statement. */
export class PostgresRunner extends PostgresQueryRunner {
  declare data: QueryRules;
  private held?: Connection;

  constructor(
    private readonly database: Database,
    private readonly pool: Pool,
  ) {
    super(database.driver as PostgresDriver, 'master');
  }

  override connect(): Promise<void> {
    return Promise.resolve();
  }

  override async query<Rows>(sql: string, values?: unknown[], structured?: boolean): Promise<Rows> {
    if (this.isReleased) throw new QueryRunnerAlreadyReleasedError();
    const { rows, rowCount } = await (this.isTransactionActive
      ? this.inTransaction(sql, values)
      : this.alone(sql, values));
    if (!structured) return rows as Rows;
    return Object.assign(new QueryResult(), {
      raw: rows,
      records: rows,
      affected: rowCount,
    }) as Rows;
  }

  override release(): Promise<void> {
    // A transaction that has not ended must not reach the next borrower.
    this.held?.destroy();
    this.endTransaction();
    return super.release();
  }

  private async inTransaction(sql: string, values?: unknown[]): Promise<Result> {
    const isStart = sql === 'START TRANSACTION';
    if (isStart) this.held = await this.borrow();
    // What is left of a transaction must fail, not go on through another connection.
    if (!this.held?.isOpen) throw connectionError('CONNECTION_LOST');
    const result = await this.send(this.held, isStart ? this.begin() : sql, values);
    if (sql === 'COMMIT' || sql === 'ROLLBACK') this.endTransaction();
    // After an error that was caught, the server answers a COMMIT by rolling back, with no error.
    if (sql === 'COMMIT' && result.command !== 'COMMIT') throw refusal('25P02');
    return result;
  }

  private alone(sql: string, values?: unknown[]): Promise<Result> {
    const [isRead, isWrite] = [READ.test(sql), WRITE.test(sql)];
    const text = isRead && this.data.needsPrimary ? onlyOnPrimary(sql) : sql;
    let mayHaveCommitted = false;
    const attempt = async () => {
      mayHaveCommitted = false;
      const connection = await this.borrow();
      try {
        mayHaveCommitted = !isWrite;
        // A write needs the settings that only a transaction can carry.
        const statement = () => this.send(connection, text, values);
        const afterBegin = () => Promise.all([this.send(connection, this.begin()), statement()]);
        const result = isWrite ? (await connection.together(afterBegin))[1] : await statement();
        mayHaveCommitted = true;
        if (isWrite) await this.send(connection, 'COMMIT');
        return result;
      } catch (error) {
        if (isWrite && connection.isOpen)
          await this.send(connection, 'ROLLBACK').catch(() => connection.destroy());
        throw error;
      } finally {
        this.pool.giveBack(connection);
      }
    };
    // Not even a DELETE is repeated: it would find nothing to do, and so wait for no standby.
    const isHarmless = () => !mayHaveCommitted || isRead;
    return this.database.retry(attempt, this.database.deadlineOf(this), isHarmless);
  }

  private begin(): string {
    return begin(this.database.deadlineOf(this) < Infinity ? this.database.timeoutMs : undefined);
  }

  private endTransaction(): void {
    if (this.held) this.pool.giveBack(this.held);
    this.held = undefined;
  }

  private borrow(): Promise<Connection> {
    const borrowing = this.pool.borrow();
    return this.withDeadline(borrowing).catch((error: unknown) => {
      borrowing.then((late) => this.pool.giveBack(late)).catch(() => undefined);
      throw error;
    });
  }

  private async send(connection: Connection, sql: string, values?: unknown[]): Promise<Result> {
    try {
      return await this.withDeadline(connection.query(sql, values));
    } catch (error) {
      if (isFailure(error, 'connection')) {
        connection.destroy();
        this.pool.failOver(connection);
      }
      throw error;
    }
  }

  private withDeadline<Value>(work: Promise<Value>): Promise<Value> {
    const timeLeft = Math.max(1, this.database.deadlineOf(this) - performance.now());
    if (timeLeft === Infinity) return work;
    return new Promise((resolve, reject) => {
      const timer = setTimeout(() => reject(connectionError('TIMEOUT')), timeLeft);
      work.finally(() => clearTimeout(timer)).then(resolve, reject);
    });
  }
}
