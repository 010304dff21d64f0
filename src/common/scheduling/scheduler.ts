import { Injectable } from '@nestjs/common';
import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { Logger } from '../observability/logger';

type Work = () => unknown;

/** Recurring background work. Modules register it; only a server starts it. */
@Injectable()
export class Scheduler {
  private readonly tasks: { name: string; intervalMs: number; work: Work }[] = [];
  private readonly stopping = new AbortController();
  private loops: Promise<void>[] = [];

  constructor(private readonly logger: Logger) {}

  every(intervalMs: number, name: string, work: Work): void {
    this.tasks.push({ name, intervalMs, work });
  }

  start(): void {
    setMaxListeners(this.tasks.length, this.stopping.signal);
    this.loops = this.tasks.map(async ({ name, intervalMs, work }) => {
      while (await this.pause(intervalMs)) {
        try {
          await work();
        } catch (err) {
          this.logger.warn({ chore: name, err }, 'background work failed and will be tried again');
        }
      }
    });
  }

  async stop(): Promise<void> {
    this.stopping.abort();
    await Promise.all(this.loops);
  }

  private pause(ms: number): Promise<boolean> {
    return sleep(ms, true, { signal: this.stopping.signal }).catch(() => false);
  }
}
