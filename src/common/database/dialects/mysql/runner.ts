import type { PoolConnection } from 'mysql2';
import type { MysqlDriver } from 'typeorm/driver/mysql/MysqlDriver';
import { MysqlQueryRunner } from 'typeorm/driver/mysql/MysqlQueryRunner';
import { errorCodeOf } from '../../../base/errors';
import type { Database, QueryRules } from '../../database';
import { configureSession, serverStatus } from './checks';
import { connectionError, fromMysqlError } from './errors';
import { CHECK_EVERY_MS, type MysqlHosts } from './hosts';

type Connection = PoolConnection & {
  config: { generation: number; session?: { isGalera: boolean }; writableAt?: number };
};

const HARMLESS_TO_REPEAT = /^(SELECT|SHOW|DELETE)\b/;

type Query = Connection['query'] & { __original?: Query };

/**
 * OpenTelemetry wraps `query`, and puts each statement into a span with its values. Those include
 * wrapped keys, which no shred could reach there.
 */
function hideFromTracing(connection: { query: Query }): void {
  while (connection.query.__original) connection.query = connection.query.__original;
}

/** Every statement passes here, from a repository or not. */
export class MysqlRunner extends MysqlQueryRunner {
  declare data: QueryRules;
  private borrowed?: Promise<Connection>;
  private generation = 0;
  private readOnlyHosts = 0;

  constructor(
    private readonly database: Database,
    private readonly hosts: MysqlHosts,
  ) {
    super(database.driver as MysqlDriver, 'master');
  }

  override connect(): Promise<Connection> {
    return (this.borrowed ??= this.borrow());
  }

  override query<Result>(sql: string, values?: unknown[], structured?: boolean): Promise<Result> {
    let isSent = false;
    const send = async () => {
      const connection = await this.connect();
      isSent = true;
      if (structured || this.isReleased)
        return super.query(sql, values, structured) as Promise<Result>;
      // TypeORM's events and timing around a query cost a lone request a tenth of its time.
      return new Promise<Result>((resolve, reject) =>
        connection.query(sql, values, (error, rows) =>
          error ? reject(error) : resolve(rows as Result),
        ),
      );
    };
    if (this.isTransactionActive) return this.withDeadline(send, sql);
    const isHarmless = () => !isSent || HARMLESS_TO_REPEAT.test(sql);
    const deadline = this.database.deadlineOf(this);
    return this.database.retry(() => this.withDeadline(send, sql), deadline, isHarmless);
  }

  override release(): Promise<void> {
    // A transaction that would not roll back must not reach the next borrower.
    this.giveBack(this.isTransactionActive ? 'destroy' : 'release');
    this.borrowed = undefined;
    return super.release();
  }

  private async withDeadline<Result>(send: () => Promise<Result>, sql: string): Promise<Result> {
    const timeLeft = Math.max(1, this.database.deadlineOf(this) - performance.now());
    let timer: NodeJS.Timeout | undefined;
    try {
      return await new Promise<Result>((resolve, reject) => {
        const expire = () => reject(connectionError('TIMEOUT'));
        if (timeLeft < Infinity) timer = setTimeout(expire, timeLeft);
        send().then(resolve, reject);
      });
    } catch (cause) {
      const error = fromMysqlError(cause);
      if (error.kind === 'connection') this.hosts.failOver(this.generation);
      // A transaction sent as one text stays open where it failed.
      if (error.kind === 'connection' || sql.startsWith('BEGIN;')) {
        this.giveBack('destroy');
        // What is left of a transaction must fail, not go on through another connection.
        if (!this.isTransactionActive) this.borrowed = undefined;
      } else if (!this.isTransactionActive) {
        // A retry borrows anew, and so learns whether the host can still be used.
        this.giveBack('release');
        this.borrowed = undefined;
      }
      throw error;
    } finally {
      clearTimeout(timer);
    }
  }

  private giveBack(how: 'release' | 'destroy'): void {
    this.borrowed?.then((connection) => connection[how]()).catch(() => undefined);
  }

  private async borrow(): Promise<Connection> {
    this.generation = this.hosts.generation;
    const connection = (await this.driver.obtainMasterConnection().catch((error: unknown) => {
      throw connectionError(errorCodeOf(error));
    })) as Connection;
    if (connection.config.generation !== this.hosts.generation) {
      connection.destroy();
      return this.borrow();
    }
    this.generation = connection.config.generation;
    const isUsable = await this.prepare(connection).catch((error: unknown) => {
      connection.destroy();
      throw error;
    });
    if (isUsable) return connection;
    connection.destroy();
    this.hosts.failOver(connection.config.generation);
    return this.borrow();
  }

  // Asks on each connection, since those behind one address may lead to different servers.
  private async prepare(connection: Connection): Promise<boolean> {
    const { config } = connection;
    const now = performance.now();
    if (now - (config.writableAt ?? -Infinity) < CHECK_EVERY_MS) return true;
    const timeout = this.database.timeoutMs;
    const query = async (sql: string) =>
      (await connection.promise().query({ sql, timeout }))[0] as unknown[];
    if (!config.session) hideFromTracing(connection);
    config.session ??= await configureSession(query);
    if (this.hosts.areAllReadOnly && !this.data.needsPrimary) return true;
    const status = await serverStatus(query, config.session.isGalera);
    if (status === 'cut off') throw connectionError('WSREP_NOT_PRIMARY');
    if (status === 'writable') config.writableAt = now;
    else if (this.data.needsPrimary) throw connectionError('READ_ONLY');
    else if (this.readOnlyHosts++ < this.hosts.addresses.length) return false;
    // Once every address has been tried afresh, reading is better than nothing.
    else this.hosts.markAllReadOnly(config.generation);
    return true;
  }
}
