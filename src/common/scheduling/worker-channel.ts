import { once } from 'node:events';
import { join } from 'node:path';
import { Worker } from 'node:worker_threads';
import { errorCodeOf } from '../base/errors';
import { PACKAGE_ROOT } from '../base/package';

interface ThreadOptions {
  /** Its path below `src`, without the extension. */
  script: string;
  data?: unknown;
  youngHeapMib: number;
  /** The error for pending requests when it ends. `code` is that of the error that ended it. */
  failure: (code: string | undefined) => Error;
}

/**
 * Sends requests to a worker thread that replies to each in order, and ends on `'close'`.
 * The first request starts it, and so does the next one after it has died.
 */
export class WorkerChannel<Message, Reply> {
  private readonly waiting: { resolve(reply: Reply): void; reject(error: Error): void }[] = [];
  private thread?: Worker;

  constructor(private readonly options: ThreadOptions) {}

  request(message: Message, transferList?: ArrayBuffer[]): Promise<Reply> {
    (this.thread ??= this.start()).postMessage(message, transferList);
    return new Promise((resolve, reject) => this.waiting.push({ resolve, reject }));
  }

  async close(): Promise<void> {
    this.thread?.postMessage('close');
    if (this.thread) await once(this.thread, 'exit');
  }

  private start(): Worker {
    const { script, data, youngHeapMib, failure } = this.options;
    let code: string | undefined;
    return new Worker(join(PACKAGE_ROOT, 'dist', 'src', `${script}.js`), {
      workerData: data,
      execArgv: [],
      resourceLimits: { maxYoungGenerationSizeMb: youngHeapMib },
    })
      .on('message', (reply: Reply) => this.waiting.shift()?.resolve(reply))
      .on('error', (error) => (code = errorCodeOf(error)))
      .on('exit', () => {
        this.thread = undefined;
        for (const waiter of this.waiting.splice(0)) waiter.reject(failure(code));
      });
  }
}
