import type { QueryRunner } from 'typeorm';
import { dataSourceOf, dialectOf } from '../model/orm';

type Query = (...args: unknown[]) => Promise<unknown>;

const ours = new WeakSet<QueryRunner>();
const insideAtomic = new WeakSet<QueryRunner>();
const queues = new WeakMap<QueryRunner, Queue>();

export const isOwnRunner = (runner?: QueryRunner): boolean => !!runner && ours.has(runner);

/** The same connection, marked as carrying writes that are already sealed. */
export function ownRunner(runner: QueryRunner, query?: Query): QueryRunner {
  const own = sameConnection(runner, query);
  ours.add(own);
  return own;
}

/** Another object for the same connection, by which our hooks can recognise its queries. */
export function sameConnection(runner: QueryRunner, query?: Query): QueryRunner {
  const other = Object.create(runner) as QueryRunner;
  return Object.assign(other, {
    query: query ?? ((...args: [string]) => runner.query(...args)),
    manager: dataSourceOf(runner).createEntityManager(other),
  });
}

/**
 * Runs statements all or none, also inside a transaction whose owner swallows the error. Others
 * on the connection wait meanwhile: on SQLite all share one, and their COMMIT would split the work.
 */
export function atomically<Result>(
  given: QueryRunner,
  work: (own: QueryRunner) => Promise<Result>,
): Promise<Result> {
  if (insideAtomic.has(given)) return work(given);
  const runner = isOwnRunner(given) ? (Object.getPrototypeOf(given) as QueryRunner) : given;
  const inside = (query?: Query) => {
    const own = ownRunner(runner, query);
    insideAtomic.add(own);
    return work(own);
  };
  const dialect = dialectOf(dataSourceOf(runner));
  if (dialect === 'other') return runner.manager.transaction(() => inside());
  const queue = queues.get(runner) ?? new Queue(runner);
  queues.set(runner, queue);
  return queue.enqueue(async () => {
    const { query } = queue;
    const release = 'RELEASE SAVEPOINT fieldkey';
    const [begin, commit, ...rollback] =
      runner.isTransactionActive || dialect === 'sqlite'
        ? ['SAVEPOINT fieldkey', release, 'ROLLBACK TO SAVEPOINT fieldkey', release]
        : ['BEGIN', 'COMMIT', 'ROLLBACK'];
    await query(begin);
    try {
      const result = await inside(query);
      await query(commit);
      return result;
    } catch (error) {
      // A deadlock or a lost connection has rolled back already.
      for (const statement of rollback) await query(statement).catch(() => undefined);
      throw error;
    }
  });
}

class Queue {
  /** Goes past the queue. */
  readonly query: Query;
  private last: Promise<unknown> = Promise.resolve();
  private waiting = 0;

  constructor(runner: QueryRunner) {
    const query = (this.query = runner.query.bind(runner) as Query);
    const queued: Query = (...args) =>
      this.waiting > 0 ? this.enqueue(() => query(...args)) : query(...args);
    Object.assign(runner, { query: queued });
  }

  enqueue<Result>(work: () => Promise<Result>): Promise<Result> {
    this.waiting++;
    const result = this.last.then(work).finally(() => this.waiting--);
    this.last = result.catch(() => undefined);
    return result;
  }
}

export async function withRunner<Result>(
  owner: object,
  given: QueryRunner | undefined,
  work: (runner: QueryRunner) => Promise<Result>,
): Promise<Result> {
  const runner = given ?? dataSourceOf(owner).createQueryRunner();
  try {
    return await work(runner);
  } finally {
    if (!given) await runner.release();
  }
}
