import pLimit from 'p-limit';
import { WorkerChannel } from '../../../scheduling/worker-channel';
import { fromSqliteError } from './errors';
import type { Reply, SqliteRequest } from './worker';

/** Sends statements to a thread with a connection of its own, which starts at the first of them. */
export class SqliteThread {
  /** The thread has one connection: a statement from outside would join a running transaction. */
  readonly oneAtATime = pLimit(1);
  private isClosed = false;
  private readonly thread: WorkerChannel<SqliteRequest, Reply>;

  constructor(path: string) {
    this.thread = new WorkerChannel({
      script: 'common/database/dialects/sqlite/worker',
      data: path,
      youngHeapMib: 4,
      failure: (code = 'SQLITE_THREAD_ENDED') => fromSqliteError({ code }),
    });
  }

  /** Call only from within `oneAtATime`, or through `sendBetweenTransactions`. */
  async send(request: SqliteRequest): Promise<Exclude<Reply, { code: string }>> {
    // Or it would start the thread again, which keeps the process from ending.
    if (this.isClosed) throw fromSqliteError({ code: 'SQLITE_MISUSE' });
    const reply = await this.thread.request(request);
    if ('code' in reply) throw fromSqliteError(reply);
    for (const row of reply.rows ?? []) restoreBuffers(row);
    return reply;
  }

  /** For a whole transaction. It need not hold the thread, which takes its requests in order. */
  sendBetweenTransactions(request: SqliteRequest): Promise<unknown> {
    const isFree = this.oneAtATime.activeCount + this.oneAtATime.pendingCount === 0;
    return isFree ? this.send(request) : this.oneAtATime(() => this.send(request));
  }

  close(): Promise<void> {
    return this.oneAtATime(() => {
      this.isClosed = true;
      return this.thread.close();
    });
  }
}

/** A Buffer arrives from another thread as a bare array of bytes. */
function restoreBuffers(row: Record<string, unknown>): void {
  for (const [name, value] of Object.entries(row))
    if (ArrayBuffer.isView(value))
      row[name] = Buffer.from(value.buffer, value.byteOffset, value.byteLength);
}
