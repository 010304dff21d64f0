import { Injectable, type OnModuleDestroy } from '@nestjs/common';
import { setImmediate, setTimeout as sleep } from 'node:timers/promises';
import { SECOND } from '../../common/base/time';
import { Logger } from '../../common/observability/logger';
import { coalesce } from '../../common/scheduling/coalesce';
import { SharedCommit } from '../commit/shared-commit';
import type { ActivityCursor } from './activity.entities';
import { CountStore } from './count-store';
import { Tally } from './tally';
import { type Head, TrailScan } from './trail-scan';

const PAGES_PER_COMMIT = 20;
const MINUTES_PER_COMMIT = 400;
/** Storing this many takes about as long as reading a page. */
const COUNTS_PER_PAGE = 100;
/** After another instance has counted the same entries first. */
const CONFLICT_PAUSE_MS = 200;
const BUSY_ENTRIES_PER_SECOND = 100;
const BUSY_PAUSE_MS = 80;

/** Sums the trail into counts in the background, for the charts. Every instance takes part. */
@Injectable()
export class Counter implements OnModuleDestroy {
  /** When the last round that finished began. */
  countedUntil?: number;
  private readonly nextRound = coalesce(() => (this.running = this.round()));
  private running?: Promise<void>;
  private pruned = 0;
  private isStopping = false;
  private sample = { at: performance.now(), entries: 0 };
  private wasBusy = false;

  constructor(
    private readonly scan: TrailScan,
    private readonly store: CountStore,
    private readonly commit: SharedCommit,
    private readonly logger: Logger,
  ) {}

  /** Counts all that the trail has now. After `maxWaitMs` it returns, and goes on counting. */
  catchUp(maxWaitMs: number): Promise<void> {
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, maxWaitMs);
      void this.nextRound()
        .catch((err: unknown) =>
          this.logger.warn({ err }, 'counting the trail failed and will be tried again'),
        )
        .finally(() => resolve(clearTimeout(timer)));
    });
  }

  async onModuleDestroy(): Promise<void> {
    this.isStopping = true;
    await this.running?.catch(() => undefined);
  }

  private async round(): Promise<void> {
    if (this.isStopping) return;
    const startedAt = Date.now();
    const cursorOf = await this.store.cursors();
    const anchors = await this.store.anchors();
    const pruned = anchors.reduce((sum, { seq }) => sum + seq, 0);
    // After a prune, this instance or another may have to count some chains again.
    if (pruned !== this.pruned) [this.pruned, this.countedUntil] = [pruned, undefined];
    for (const { chainId, seq } of anchors) {
      const cursor = cursorOf(chainId);
      if (this.isStopping) return;
      if (seq > cursor.prunedSeq) await this.followPrune(cursor, seq);
    }
    const heads = await this.scan.heads();
    const countedOf = await this.store.cursors();
    for (const head of heads)
      if (head.lastSeq > countedOf(head.chainId).countedSeq) await this.countChain(head);
    if (this.isStopping) return;
    await this.store.dropOldSpans();
    this.countedUntil = startedAt;
  }

  private async followPrune(cursor: ActivityCursor, prunedSeq: number): Promise<void> {
    for (; cursor.prunedSeq < prunedSeq; cursor = await this.store.cursor(cursor.chainId))
      await this.store.followPrune(cursor, prunedSeq);
  }

  private async countChain(head: Head): Promise<void> {
    while (!this.isStopping) {
      const cursor = await this.store.cursor(head.chainId);
      if (cursor.countedSeq >= head.lastSeq) return;
      const tally = new Tally(head.chainId);
      let seq = cursor.countedSeq;
      for (let page = 0; page < PAGES_PER_COMMIT && tally.size < MINUTES_PER_COMMIT; page++) {
        seq = await this.scan.countPage(head, seq, tally);
        if (seq >= head.lastSeq || this.isStopping) break;
        await this.throttle();
      }
      const counts = tally.counts();
      if (await this.store.add(cursor, seq, counts))
        await this.throttle(counts.length / COUNTS_PER_PAGE);
      else await sleep(CONFLICT_PAUSE_MS);
    }
  }

  /** Counting runs at full speed in an idle process. In a busy one it pauses for each page done. */
  private throttle(pages = 1): Promise<void> {
    return this.isBusy() ? sleep(pages * BUSY_PAUSE_MS) : setImmediate();
  }

  // Measured in audit entries and not in processor time, since requests may be waiting for the disk.
  private isBusy(): boolean {
    const now = { at: performance.now(), entries: this.commit.committedEntries };
    const seconds = (now.at - this.sample.at) / SECOND;
    const added = now.entries - this.sample.entries;
    const isBusy = added >= BUSY_ENTRIES_PER_SECOND * Math.max(seconds, 1);
    if (seconds >= 1) [this.sample, this.wasBusy] = [now, isBusy];
    return isBusy || this.wasBusy;
  }
}
