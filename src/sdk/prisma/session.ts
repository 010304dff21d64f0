import { type Connection, type Row, UnencryptedWriteError } from '../core';
import type { Prisma, Transaction } from './internals';

/** Ours stand in for single statements, which Prisma's limits of 2 and 5 seconds do not end. */
const LIMITS = { maxWait: 60_000, timeout: 600_000 };

/** Lets queries overlap each other, but not a write of several steps on the same connection. */
class Turns {
  private last: Promise<unknown> = Promise.resolve();
  private running = new Set<Promise<unknown>>();

  together<Result>(work: () => PromiseLike<Result>): Promise<Result> {
    const { running } = this;
    const result = this.last.then(work);
    const end = () => running.delete(result);
    running.add(result);
    result.then(end, end);
    return result;
  }

  alone<Result>(work: () => Promise<Result>): Promise<Result> {
    const result = Promise.allSettled([this.last, ...this.running]).then(work);
    this.last = result.catch(() => undefined);
    this.running = new Set();
    return result;
  }
}

/** By transaction, or by client if that has only one connection. */
const allTurns = new WeakMap<object, Turns>();

/** The pool, or the transaction of the query at hand. No extension sees its own statements. */
export class Session implements Connection {
  readonly inTransaction: boolean;
  private readonly turns?: Turns;

  constructor(
    private readonly prisma: Prisma,
    /** On SQLite, whatever runs while a transaction is open joins it, and is rolled back with it. */
    private readonly hasOneConnection: boolean,
    readonly current?: Transaction,
    private readonly hasTurn = false,
  ) {
    this.inTransaction = current !== undefined;
    const shared = hasTurn || this.isBatch ? undefined : (current ?? (hasOneConnection && prisma));
    if (shared && !allTurns.has(shared)) allTurns.set(shared, new Turns());
    this.turns = shared ? allTurns.get(shared) : undefined;
  }

  /** Prisma sends such an array at once, so nothing can be added to it. */
  get isBatch(): boolean {
    return this.current?.index !== undefined;
  }

  run<Result>(work: () => PromiseLike<Result>): PromiseLike<Result> {
    return this.turns ? this.turns.together(work) : work();
  }

  query(sql: string, values: unknown[]): Promise<Row[]> {
    const query = this.prisma.$queryRawUnsafe(sql, ...values);
    return Promise.resolve(this.run(() => query.requestTransaction(this.joinable)));
  }

  execute(sql: string, values: unknown[]): Promise<unknown> {
    const query = this.prisma.$executeRawUnsafe(sql, ...values);
    return Promise.resolve(this.run(() => query.requestTransaction(this.joinable)));
  }

  async request<Result>(model: string, action: string, args: Row): Promise<Result> {
    const request = { model, action, args, clientMethod: action, dataPath: [] };
    const send = () => this.prisma._executeRequest({ ...request, transaction: this.joinable });
    return (await this.run(send)) as Result;
  }

  refuseBatch(): void {
    if (this.isBatch)
      throw new UnencryptedWriteError(
        'This write of encrypted fields takes several statements, which do not fit into the $transaction([...]) of another client. Call that on the client that has encryptFields, and add encryptFields before any extension that calls it',
      );
  }

  transaction<Result>(work: (session: Session) => Promise<Result>): Promise<Result> {
    this.refuseBatch();
    if (this.hasTurn) return work(this);
    return this.turns ? this.turns.alone(() => this.begin(work)) : this.begin(work);
  }

  private get joinable(): Transaction | undefined {
    return this.isBatch ? undefined : this.current;
  }

  /** Inside the caller's transaction this is a savepoint, so a failure leaves no half of a write. */
  private async begin<Result>(work: (session: Session) => Promise<Result>): Promise<Result> {
    const { _engine: engine, _engineConfig: config } = this.prisma;
    const { isolationLevel } = config.transactionOptions;
    const options = { ...LIMITS, isolationLevel, newTxId: this.current?.id };
    const started = (await engine.transaction('start', {}, options)) as Transaction;
    const transaction = { ...started, kind: 'itx' } as const;
    let result;
    try {
      result = await work(new Session(this.prisma, this.hasOneConnection, transaction, true));
    } catch (error) {
      await engine.transaction('rollback', {}, transaction).catch(() => undefined);
      throw error;
    }
    await engine.transaction('commit', {}, transaction);
    return result;
  }
}
