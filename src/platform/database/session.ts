import type { EntityManager, QueryResult, QueryRunner } from 'typeorm';

export type SqlValue = string | number | Buffer | null;

export interface Insert {
  table: string;
  columns: readonly string[];
  rows: SqlValue[][];
}

/** One connection, held for the length of a piece of work. */
export abstract class Session {
  /** Set once a COMMIT may have reached the server, after which a lost connection proves nothing. */
  commitSent = false;

  /** Ends a SELECT whose rows the transaction goes on to change. */
  abstract readonly forUpdate: string;

  constructor(readonly runner: QueryRunner) {}

  abstract begin(): Promise<void>;
  abstract insert(insert: Insert): Promise<void>;

  /** Use `insert`, `update` and `delete`; `save` would start a transaction of its own. */
  get manager(): EntityManager {
    return this.runner.manager;
  }

  select<Row>(sql: string, values: SqlValue[] = []): Promise<Row[]> {
    return this.runner.query(sql, values) as Promise<Row[]>;
  }

  /** Returns the number of rows matched. */
  async execute(sql: string, values: SqlValue[] = []): Promise<number> {
    const result: QueryResult = await this.runner.query(sql, values, true);
    return result.affected ?? 0;
  }

  async commit(): Promise<void> {
    this.commitSent = true;
    await this.execute('COMMIT');
  }

  async commitInserts(inserts: Insert[]): Promise<void> {
    await this.begin();
    for (const insert of inserts) await this.insert(insert);
    await this.commit();
  }
}

export function placeholders(count: number): string {
  return '?,'.repeat(count).slice(0, -1);
}
