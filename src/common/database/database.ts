import { setTimeout as sleep } from 'node:timers/promises';
import { DataSource, type EntityManager, type QueryRunner } from 'typeorm';
import { isFailure } from './database-error';
import type { DatabaseLocation } from './dialects';

export type SqlValue = string | number | Buffer | null;

/** Rows for a table that is too hot for entities. */
export interface Insert {
  table: string;
  columns: readonly string[];
  rows: SqlValue[][];
  skipsDuplicates?: boolean;
}

type Work<Result> = (manager: EntityManager) => Promise<Result>;

/** What the queries of one runner are held to. */
export type QueryRules = { deadline?: number; needsPrimary?: true };

// A retry with no time left would fail by timeout and condemn a healthy host.
const RETRY_MARGIN_MS = 50;

/** A data source whose every query has a deadline, retries, and errors that are safe to log. */
export abstract class Database extends DataSource {
  abstract readonly location: DatabaseLocation;
  abstract readonly timeoutMs: number;

  abstract insert(manager: EntityManager, inserts: Insert[]): Promise<void>;
  abstract insertAtomically(inserts: Insert[]): Promise<void>;

  durabilityWarnings(): Promise<string[]> {
    return Promise.resolve([]);
  }

  /** Call after a commit that erased something. What a reader blocks, `finishScrub` does later. */
  async scrub(): Promise<void> {}
  async finishScrub(): Promise<void> {}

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

  /** Starts over after a lock conflict, and after a lost connection where that is harmless. */
  async retry<Result>(
    attempt: () => Promise<Result>,
    deadline = performance.now() + this.timeoutMs,
    isHarmless = () => true,
  ): Promise<Result> {
    let reconnects = this.location.dialect === 'mysql' ? this.location.hosts.length : 0;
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

/** Ends a SELECT whose rows the transaction goes on to change. SQLite has locked the whole file. */
export function forUpdate({ dataSource }: EntityManager): string {
  return dataSource.options.type === 'mysql' ? 'FOR UPDATE' : '';
}
