import { overloaded } from '../base/errors';
import { MIB } from '../base/limits';

export interface Size {
  items: number;
  bytes: number;
}

interface Batching {
  batchLimit: Size;
  /** With this many items waiting, a batch starts at once, without yielding to the event loop. */
  eagerItems?: number;
  /** A job that follows a lone job starts at once, since no other is likely to join it. */
  isEagerWhenQuiet?: boolean;
}

/** Small batches that start early, so that the database works on one while we prepare the next. */
export const PIPELINED: Batching = {
  batchLimit: { items: 400, bytes: 2 * MIB },
  eagerItems: 24,
  isEagerWhenQuiet: true,
};

interface BatcherOptions<Job, Result> extends Batching {
  /** Answers each job, in order. If it throws, the batch and everything waiting fail with it. */
  run(jobs: Job[]): Promise<(Result | Error)[]>;
  runsAlone?(job: Job): boolean;
  queueLimit: Size;
}

interface Waiter<Job, Result> {
  job: Job;
  size: Size;
  resolve(result: Result): void;
  reject(error: unknown): void;
}

/** Runs one batch at a time; each holds the jobs that arrived during the one before. */
export class Batcher<Job, Result> {
  private readonly waiting: Waiter<Job, Result>[] = [];
  private readonly queued: Size = { items: 0, bytes: 0 };
  private draining?: Promise<void>;
  private startBatch?: () => void;
  /** The last batch had one job, and no other arrived while it ran. */
  private isQuiet = false;

  constructor(private readonly options: BatcherOptions<Job, Result>) {}

  get depth(): number {
    return this.queued.items;
  }

  submit(job: Job, size: Size): Promise<Result> {
    if (!fits(this.queued, size, this.options.queueLimit)) return Promise.reject(overloaded());
    add(this.queued, size, 1);
    return new Promise((resolve, reject) => {
      this.waiting.push({ job, size, resolve, reject });
      this.draining ??= this.drain();
      if (this.isWorthStarting) this.startBatch?.();
    });
  }

  async idle(): Promise<void> {
    await this.draining;
  }

  private get isWorthStarting(): boolean {
    return this.queued.items >= (this.options.eagerItems ?? Infinity);
  }

  private async drain(): Promise<void> {
    while (this.waiting.length > 0) {
      const isEager = this.isWorthStarting || (this.isQuiet && this.options.isEagerWhenQuiet);
      // Not a timer: it only lets requests that the event loop has already received join in.
      if (!isEager) await new Promise<void>((start) => setImmediate((this.startBatch = start)));
      const batch = this.take(this.nextBatchLength());
      try {
        const results = await this.options.run(batch.map(({ job }) => job));
        // Under load, send the next batch first, so that the database works while callers resume.
        if (this.isWorthStarting) setImmediate(answer, batch, results);
        else answer(batch, results);
      } catch (error) {
        // Queued jobs fail too, or each batch would wait for its own timeout in the same outage.
        for (const waiter of [...batch, ...this.take(this.waiting.length)]) waiter.reject(error);
      }
      this.isQuiet = batch.length === 1 && this.waiting.length === 0;
    }
    this.draining = undefined;
  }

  private nextBatchLength(): number {
    const total: Size = { items: 0, bytes: 0 };
    let length = 0;
    for (const { job, size } of this.waiting) {
      if (this.options.runsAlone?.(job)) return Math.max(length, 1);
      if (length > 0 && !fits(total, size, this.options.batchLimit)) break;
      add(total, size, 1);
      length += 1;
    }
    return length;
  }

  private take(count: number): Waiter<Job, Result>[] {
    const taken = this.waiting.splice(0, count);
    for (const { size } of taken) add(this.queued, size, -1);
    return taken;
  }
}

function answer<Job, Result>(batch: Waiter<Job, Result>[], results: (Result | Error)[]): void {
  batch.forEach((waiter, index) => {
    const result = results[index];
    if (result instanceof Error) waiter.reject(result);
    else waiter.resolve(result as Result);
  });
}

function fits(total: Size, size: Size, limit: Size): boolean {
  return total.items + size.items <= limit.items && total.bytes + size.bytes <= limit.bytes;
}

function add(total: Size, size: Size, sign: 1 | -1): void {
  total.items += sign * size.items;
  total.bytes += sign * size.bytes;
}
