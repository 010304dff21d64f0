import { setTimeout as sleep } from 'node:timers/promises';
import {
  DataSource,
  type DataSourceOptions,
  type EntityManager,
  type ObjectLiteral,
  type QueryRunner,
} from 'typeorm';
import { isFailure } from './database-error';
import type { Dialect, EntityColumnType, Location } from './dialect';

export type SchemaOptions = Pick<DataSourceOptions, 'entities' | 'migrations' | 'namingStrategy'>;

export type SqlValue = string | number | Buffer | null;

/** Rows to insert without TypeORM's builder, which is too slow for the busiest tables. */
export interface Insert {
  table: string;
  columns: readonly string[];
  rows: SqlValue[][];
  skipsDuplicates?: boolean;
}

type Work<Result> = (manager: EntityManager) => Promise<Result>;

/** These apply to every query of one runner. */
export type QueryRules = { deadline?: number; needsPrimary?: true; isSlowRead?: true };

// A retry with no time left would time out, and make a healthy host look dead.
const RETRY_MARGIN_MS = 50;

/** A data source whose every query has a deadline, retries, and errors that are safe to log. */
export abstract class Database extends DataSource {
  abstract readonly dialect: Dialect;
  abstract readonly location: Location;
  abstract readonly timeoutMs: number;
  /** How many servers the URL names. A lost connection is retried once for each. */
  protected abstract readonly hostCount: number;

  /** Within the transaction of `manager`. */
  abstract insert(manager: EntityManager, inserts: Insert[]): Promise<void>;
  /** In a transaction of their own. */
  abstract insertAtomically(inserts: Insert[]): Promise<void>;

  /** Call after a commit that erased something, to remove old copies from the database's files. */
  abstract scrub(): Promise<void>;
  /** Call regularly, to finish a scrub that a reader blocked. */
  abstract finishScrub(): Promise<void>;

  override async initialize(): Promise<this> {
    // A host that hangs must leave time for the others.
    const deadline = performance.now() + this.timeoutMs * Math.max(1, this.hostCount);
    await this.retry(() => this.connectOnce(), deadline);
    for (const column of this.entityMetadatas.flatMap(({ columns }) => columns)) {
      const type = this.dialect.columnTypes[column.type as EntityColumnType];
      if (!type) throw new TypeError(`No dialect knows the type of ${column.databaseName}`);
      if (type !== column.type) Object.assign(column, { type, length: '' });
    }
    return this;
  }

  /** Raw SQL, from here or from an EntityManager. What TypeORM builds does not come this way. */
  override query<Result = unknown>(
    sql: string,
    values?: unknown[] | ObjectLiteral,
    runner?: QueryRunner,
  ): Promise<Result> {
    return super.query(this.dialect.nativeSql(sql), values, runner);
  }

  /** Holds no user name or password. */
  get description(): string {
    return this.dialect.describe(this.location);
  }

  async durabilityWarnings(): Promise<string[]> {
    return this.dialect.checkDurability(this, this.location);
  }

  async listTables(): Promise<string[]> {
    const rows = await this.query<{ name: string }[]>(this.dialect.tablesSql);
    return rows.map(({ name }) => name);
  }

  /** Of this account's other sessions in this database. Empty for a local file. */
  async idleSecondsOfOtherSessions(): Promise<number[]> {
    const sql = this.dialect.otherSessionsSql;
    const rows = sql ? await this.query<{ idle: number }[]>(sql) : [];
    return rows.map(({ idle }) => Number(idle));
  }

  /** A transaction that may run twice. Inside, use only `manager`: a repository would wait for it. */
  atomically<Result>(work: Work<Result>): Promise<Result> {
    const deadline = performance.now() + this.timeoutMs;
    // Once a COMMIT may have reached the server, a lost connection proves nothing.
    let isCommitting = false;
    const commit: Work<Result> = async (manager) => {
      const result = await work(manager);
      isCommitting = true;
      return result;
    };
    const attempt = () => {
      isCommitting = false;
      return this.withRunner({ deadline }, (manager) => manager.transaction(commit));
    };
    return this.retry(attempt, deadline, () => !isCommitting);
  }

  /** For migrations and whole-table counts, which take as long as they take. */
  withoutDeadline<Result>(work: Work<Result>): Promise<Result> {
    return this.retry(() => this.withRunner({ deadline: Infinity }, work), Infinity);
  }

  /** For a read that a read-only server must not answer, since it may be behind. */
  onPrimary<Result>(work: Work<Result>): Promise<Result> {
    return this.withRunner({ needsPrimary: true }, work);
  }

  /**
   * For SELECTs that may walk over many rows to give few. A database inside this process runs them
   * on a thread, where they do not hold the event loop. Do not call it within a transaction.
   */
  slowRead<Result>(work: Work<Result>): Promise<Result> {
    return this.withRunner({ isSlowRead: true }, work);
  }

  /** Starts over after a lock conflict, and after a lost connection where that is harmless. */
  async retry<Result>(
    attempt: () => Promise<Result>,
    deadline = performance.now() + this.timeoutMs,
    isHarmless = () => true,
  ): Promise<Result> {
    let reconnects = this.hostCount;
    for (;;) {
      try {
        return await attempt();
      } catch (error) {
        if (performance.now() >= deadline - RETRY_MARGIN_MS) throw error;
        if (isFailure(error, 'contention')) await sleep(1 + Math.random() * 4);
        else if (!isFailure(error, 'connection') || !isHarmless() || reconnects-- === 0)
          throw error;
      }
    }
  }

  deadlineOf({ data }: QueryRunner): number {
    return (data.deadline ??= performance.now() + this.timeoutMs) as number;
  }

  protected connectOnce(): Promise<unknown> {
    return super.initialize().catch((error: unknown) => {
      throw this.dialect.toDatabaseError(error);
    });
  }

  private async withRunner<Result>(rules: QueryRules, work: Work<Result>): Promise<Result> {
    const runner = this.createQueryRunner();
    runner.data = rules;
    return work(runner.manager).finally(() => runner.release());
  }
}

/** Injection tokens of the data sources `keys` and `users`. */
export abstract class KeysDatabase extends Database {}
export abstract class UsersDatabase extends Database {}

export function placeholders(count: number): string {
  return '?,'.repeat(count).slice(0, -1);
}

/** Ends a SELECT whose rows the transaction goes on to change. */
export function forUpdate(manager: EntityManager): string {
  return dialectOf(manager).forUpdate;
}

/** Follows a large table in a statement that names its rows by this index, or by primary key. */
export function forceIndex(manager: EntityManager, index?: string): string {
  return dialectOf(manager).forceIndex(index);
}

/** Follows a column, for a long list of ids on a busy path. */
export function oneOf(manager: EntityManager, values: Buffer[]): [string, Buffer[]] {
  return dialectOf(manager).oneOf(values);
}

/** `Dialect.oneOf` in standard SQL. */
export function inList(values: Buffer[]): [string, Buffer[]] {
  return [`IN (${placeholders(values.length)})`, values];
}

/** For an identifier that is a reserved word. */
export function quote(manager: EntityManager, name: string): string {
  return dialectOf(manager).quote(name);
}

/** Inserts rows with distinct keys. Where a `key` exists, the row's `counter` is added to it. */
export async function insertOrAdd(
  manager: EntityManager,
  { table, columns, rows }: Omit<Insert, 'skipsDuplicates'>,
  { key, counter }: { key: readonly string[]; counter: string },
): Promise<void> {
  if (rows.length === 0) return;
  const values = rows.map(() => `(${placeholders(columns.length)})`).join(',');
  const onConflict = dialectOf(manager).onConflictAdd(table, key, counter);
  await manager.query(
    `INSERT INTO ${table} (${columns.join(',')}) VALUES ${values} ${onConflict}`,
    rows.flat(),
  );
}

function dialectOf({ dataSource }: EntityManager): Dialect {
  if (dataSource instanceof Database) return dataSource.dialect;
  throw new TypeError('This EntityManager does not belong to a Database');
}
