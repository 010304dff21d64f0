import { setTimeout as sleep } from 'node:timers/promises';
import type { Batching } from '../batcher';
import type { DatabaseLocation } from '../config/database-url';
import { isFailure } from './database-error';
import type { Dialect, Schema } from './dialect';
import { MysqlDialect } from './mysql';
import type { Insert, Session } from './session';
import { SqliteDialect } from './sqlite';

type Work<Result> = (session: Session) => Promise<Result>;

/** For migrations and whole-table counts, which take as long as they take. */
export const NO_DEADLINE = Infinity;

/** A database with deadlines, retries and errors that are safe to log. Work may run twice. */
export abstract class Database {
  private readonly dialect: Dialect;
  // True at first, since the previous process may have died between a delete and its scrub.
  private scrubOwed = true;

  constructor(
    readonly location: DatabaseLocation,
    readonly schema: Schema,
    private readonly timeoutMs: number,
  ) {
    this.dialect =
      location.dialect === 'sqlite'
        ? new SqliteDialect(location, schema)
        : new MysqlDialect(location, schema, timeoutMs);
  }

  get batching(): Batching {
    return this.dialect.batching;
  }

  /** For reads, and for statements that are harmless to repeat. */
  async run<Result>(work: Work<Result>, timeoutMs = this.timeoutMs): Promise<Result> {
    const deadline = performance.now() + timeoutMs;
    let reconnects = this.dialect.reconnects;
    for (;;) {
      const attempt: { session?: Session } = {};
      try {
        return await this.dialect.withSession(
          (session) => work((attempt.session = session)),
          Math.max(1, deadline - performance.now()),
        );
      } catch (error) {
        if (performance.now() >= deadline - RETRY_MARGIN_MS) throw error;
        const lostBeforeCommit = isFailure(error, 'connection') && !attempt.session?.commitSent;
        if (isFailure(error, 'contention')) await sleep(1 + Math.random() * 4);
        else if (!lostBeforeCommit || reconnects-- === 0) throw error;
      }
    }
  }

  transaction<Result>(work: Work<Result>): Promise<Result> {
    return this.run(async (session) => {
      await session.begin();
      const result = await work(session);
      await session.commit();
      return result;
    });
  }

  insertAtomically(inserts: Insert[]): Promise<void> {
    return this.run((session) => session.commitInserts(inserts));
  }

  /** Call after a commit that erased something. What a reader blocks, `finishScrub` does later. */
  async scrub(): Promise<void> {
    this.scrubOwed = true;
    await this.finishScrub();
  }

  async finishScrub(): Promise<void> {
    if (this.scrubOwed) this.scrubOwed = !(await this.dialect.scrub());
  }

  durabilityWarnings(): Promise<string[]> {
    return this.run((session) => this.dialect.durabilityWarnings(session));
  }

  close(): Promise<void> {
    return this.dialect.close();
  }
}

// A retry with no time left would fail by timeout and condemn a healthy host.
const RETRY_MARGIN_MS = 50;

export class KeysDatabase extends Database {}

export class UsersDatabase extends Database {}
