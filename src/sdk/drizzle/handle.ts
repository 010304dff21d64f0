import { isDeepStrictEqual } from 'node:util';
import type { Connection, EncryptedTables } from '../core';
import { classNamesOf, type Database, type Dialect, type Kind, kindOf, type Row } from './orm';
import type { Schema } from './schema';

/** What the wrappers of a database and of its transactions share. */
export interface Shared {
  schema: Schema;
  tables: EncryptedTables;
  /** Notes what it builds, but renders SQL as Drizzle's own does. */
  dialect: Dialect;
}

/** An unwrapped database or transaction, which runs the adapter's and the core's statements. */
export class Handle implements Connection {
  readonly kind: Kind;
  readonly inTransaction: boolean;
  /** Set while a synchronous transaction's callback runs, which any statement would belong to. */
  isInCallback = false;
  private queue: Promise<unknown> = Promise.resolve();

  constructor(
    readonly db: Database,
    readonly shared: Shared,
  ) {
    this.kind = kindOf(db.dialect);
    this.inTransaction = classNamesOf(db).some((name) => name.endsWith('Transaction'));
  }

  /** better-sqlite3 and its like. */
  get isSynchronous(): boolean {
    return this.db.resultKind === 'sync';
  }

  /** False once the application has closed the pool, as far as the common drivers tell. */
  get isOpen(): boolean {
    const { ended, _ending, closed, open, pool, connection } = (this.db.$client ?? {}) as Row;
    const [mysqlPool, mysqlConnection] = [pool, connection] as (Row | undefined)[];
    const signs = [ended, _ending, closed, mysqlPool?._closed, mysqlConnection?._closing];
    return open !== false && !signs.includes(true);
  }

  /** Where all statements share one connection, one write must not come between another's steps. */
  inTurn<Result>(work: () => Promise<Result>): Promise<Result> {
    if (!this.inTransaction && this.kind !== 'sqlite') return work();
    const result = this.queue.then(work);
    this.queue = result.catch(() => undefined);
    return result;
  }

  async query(sql: string, values: unknown[]): Promise<Row[]> {
    const result = await this.sendSafely(sql, values, 'all');
    if (!Array.isArray(result)) return (result as { rows: Row[] }).rows;
    return (this.kind === 'mysql' ? result[0] : result) as Row[];
  }

  execute(sql: string, values: unknown[]): Promise<unknown> {
    return this.sendSafely(sql, values, 'run');
  }

  async transaction<Result>(work: (own: Connection) => Promise<Result>): Promise<Result> {
    return this.isSynchronous
      ? this.inTurn(() => optimistically(this, work))
      : this.atomically(work);
  }

  /** Not for a synchronous driver. */
  atomically<Result>(work: (own: Handle) => Promise<Result>): Promise<Result> {
    if (this.inTransaction) return work(this);
    return this.inTurn(() => this.db.transaction((own) => work(new Handle(own, this.shared))));
  }

  /** Gives a promise only if the driver is asynchronous. */
  send(sql: string, params: unknown[], method: 'all' | 'run'): unknown {
    const { session } = this.db;
    return session.prepareOneTimeQuery
      ? session.prepareOneTimeQuery({ sql, params }, undefined, method)[method]()
      : session.prepareQuery({ sql, params }).execute();
  }

  private async sendSafely(...statement: Parameters<Handle['send']>): Promise<unknown> {
    try {
      return await this.send(...statement);
    } catch (error) {
      throw causeOf(error);
    }
  }
}

const ATTEMPTS = 10;

/**
 * A synchronous driver's transaction cannot stay open while the core waits for the service: the
 * application's statements would join it. So the writes are kept back until `work` ends, and are made
 * at once if its reads still give the same rows. Otherwise `work` starts again.
 */
async function optimistically<Result>(handle: Handle, work: (own: Connection) => Promise<Result>) {
  for (let count = 0; count < ATTEMPTS; count++) {
    const reads: [string, unknown[], Row[]][] = [];
    const writes: [string, unknown[]][] = [];
    const own: Connection = {
      inTransaction: true,
      transaction: (inner) => inner(own),
      execute: (sql, values) => Promise.resolve(writes.push([sql, values])),
      async query(sql, values) {
        const rows = await handle.query(sql, values);
        reads.push([sql, values, rows]);
        return rows;
      },
    };
    const result = await work(own);
    const commit = () => {
      if (
        !reads.every(([sql, values, rows]) =>
          isDeepStrictEqual(handle.send(sql, values, 'all'), rows),
        )
      )
        return false;
      for (const [sql, values] of writes) handle.send(sql, values, 'run');
      return true;
    };
    if (handle.db.transaction(commit, { behavior: 'immediate' })) return result;
  }
  throw new Error('The rows kept changing; try again');
}

/** Drizzle wraps a driver's error in one whose message holds the statement's values. */
export const causeOf = (error: unknown): unknown =>
  typeof error === 'object' && error && 'params' in error && 'cause' in error ? error.cause : error;
