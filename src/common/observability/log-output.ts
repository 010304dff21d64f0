import cluster from 'node:cluster';
import { fstatSync, write, writeSync } from 'node:fs';
import { Counter } from 'prom-client';
import { errorCodeOf } from '../base/errors';
import { KIB, MIB } from '../base/limits';
import { SECOND } from '../base/time';

const MAX_BACKLOG = 16 * MIB;
const EAGER_BACKLOG = 3 * KIB;
const DELAY_MS = 100;
const BUSY_RETRY_MS = 10;
const EXIT_TIMEOUT_MS = 2 * SECOND;
const NEWLINE = 0x0a;

interface StandardStream {
  fd: number;
  isTTY: boolean;
  _handle?: { setBlocking?: (isBlocking: boolean) => void };
}

export const droppedLogLines = new Counter({
  name: 'fieldkey_log_lines_dropped_total',
  help: 'Log lines lost because the log failed or its reader fell behind',
  registers: [],
});

/**
 * Writes lines in blocks, off the event loop. What cannot be written is counted and dropped.
 * pino's own destination throws on a full disk, and then retries for ever as the process exits.
 */
export class LogOutput {
  private readonly blocks: { text: string; bytes: number }[] = [];
  private backlog = 0;
  /** What is left of the block that is being written. */
  private rest: Buffer = Buffer.alloc(0);
  private endsMidLine = false;
  private isWriting = false;
  private timer?: NodeJS.Timeout;
  private readonly blockBytes: number;

  constructor(
    private readonly stream: StandardStream,
    private readonly isImmediate: boolean,
  ) {
    // A pipe writes only 4 KiB atomically, and workers' lines must not mix.
    this.blockBytes = cluster.isWorker && !fstatSync(stream.fd).isFile() ? 4 * KIB : 64 * KIB;
    process.once('exit', () => this.flush(EXIT_TIMEOUT_MS));
  }

  write(text: string): void {
    const bytes = Buffer.byteLength(text);
    if (this.backlog + bytes > MAX_BACKLOG) return droppedLogLines.inc();
    this.backlog += bytes;
    const last = this.blocks.at(-1);
    if (last && last.bytes + bytes < this.blockBytes) {
      last.text += text;
      last.bytes += bytes;
    } else this.blocks.push({ text, bytes });
    if (this.isWriting) return;
    if (this.isImmediate) this.flush(0);
    this.schedule();
  }

  private schedule(): void {
    if (this.backlog >= EAGER_BACKLOG || this.rest.length > 0) this.send();
    else if (this.backlog > 0) this.timer ??= setTimeout(() => this.send(), DELAY_MS).unref();
  }

  private send(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
    if (!this.loadBlock()) return;
    this.isWriting = true;
    const block = this.rest;
    // An exit in the meantime must not write it a second time.
    this.rest = Buffer.alloc(0);
    write(this.descriptor(), block, (error, written) => {
      this.rest = block;
      if (isBusy(error)) return void setTimeout(() => this.send(), BUSY_RETRY_MS).unref();
      this.isWriting = false;
      if (error) this.dropBlock();
      else this.advance(written);
      this.schedule();
    });
  }

  private flush(timeoutMs: number): void {
    const deadline = performance.now() + timeoutMs;
    while (this.loadBlock()) {
      try {
        this.advance(writeSync(this.descriptor(), this.rest));
      } catch (error) {
        if (!isBusy(error)) this.dropBlock();
        else if (performance.now() >= deadline) return;
        else Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, BUSY_RETRY_MS);
      }
    }
  }

  /** Workers share one pipe, which each of them sets back to blocking as it starts or ends. */
  private descriptor(): number {
    if (cluster.isWorker && !this.stream.isTTY) this.stream._handle?.setBlocking?.(false);
    return this.stream.fd;
  }

  private loadBlock(): boolean {
    const block = this.rest.length === 0 ? this.blocks.shift() : undefined;
    if (block) {
      this.backlog -= block.bytes;
      // A line that a failure cut short must not spoil the next one.
      this.rest = Buffer.from(this.endsMidLine ? `\n${block.text}` : block.text);
    }
    return this.rest.length > 0;
  }

  private advance(written: number): void {
    if (written > 0) this.endsMidLine = this.rest[written - 1] !== NEWLINE;
    this.rest = this.rest.subarray(written);
  }

  private dropBlock(): void {
    droppedLogLines.inc(this.rest.toString('latin1').split('\n').filter(Boolean).length);
    this.rest = Buffer.alloc(0);
  }
}

function isBusy(error: unknown): boolean {
  return ['EAGAIN', 'EBUSY'].includes(errorCodeOf(error));
}
