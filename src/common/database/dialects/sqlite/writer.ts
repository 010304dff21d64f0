import pLimit from 'p-limit';
import { WorkerChannel } from '../../../scheduling/worker-channel';
import { fromSqliteError } from './errors';
import type { Reply, WriteRequest } from './writer-thread';

/** Sends statements to the writing thread, which starts at the first write. */
export class SqliteWriter {
  /** The thread has one connection: a statement from outside would join a running transaction. */
  readonly oneAtATime = pLimit(1);
  private readonly thread: WorkerChannel<WriteRequest, Reply>;

  constructor(path: string) {
    this.thread = new WorkerChannel({
      script: 'common/database/dialects/sqlite/writer-thread',
      data: path,
      youngHeapMib: 4,
      failure: (code = 'SQLITE_THREAD_ENDED') => fromSqliteError({ code }),
    });
  }

  /** Call only from within `oneAtATime`. */
  async send(request: WriteRequest): Promise<Exclude<Reply, { code: string }>> {
    const reply = await this.thread.request(request);
    if ('code' in reply) throw fromSqliteError(reply);
    for (const row of reply.rows ?? []) restoreBuffers(row);
    return reply;
  }

  close(): Promise<void> {
    return this.oneAtATime(() => this.thread.close());
  }
}

/** A Buffer arrives from another thread as a bare array of bytes. */
function restoreBuffers(row: Record<string, unknown>): void {
  for (const [name, value] of Object.entries(row))
    if (ArrayBuffer.isView(value))
      row[name] = Buffer.from(value.buffer, value.byteOffset, value.byteLength);
}
