import { Injectable, type OnModuleInit } from '@nestjs/common';
import { formatTime, MINUTE } from '../../common/base/time';
import { type Insert, KeysDatabase } from '../../common/database/database';
import { Logger } from '../../common/observability/logger';
import { KeyRepository } from '../keys/key-repository';
import { advance, type ClockState, TOLERANCE_MS } from './clock-watch';
import { ErasureState, THE_ROW } from './erasure.entities';

/** What ends from `from` to `to` has surely ended, provided that it began at `from` or later. */
export interface DueSpan {
  from: number;
  to: number;
}

/** Notes the expiries and window ends that were set while the clock was in doubt. */
export function provisionalDeadlines(deadlines: { id: Buffer; endsAt: number | null }[]): Insert[] {
  const rows = deadlines.flatMap(({ id, endsAt }) => (endsAt === null ? [] : [[id, endsAt]]));
  const insert = { table: 'provisional_deadlines', columns: ['id', 'ends_at'], rows };
  return rows.length > 0 ? [{ ...insert, skipsDuplicates: true }] : [];
}

/**
 * Gives bounds for the true time, which are equal unless the system clock is in doubt. A deadline
 * counts from the upper bound and ends by the lower one, so that it never comes early.
 */
@Injectable()
export class TrustedClock implements OnModuleInit {
  private state: ClockState = { trusted: 0 };
  private last = { wall: Date.now(), running: performance.now() };
  /** The highest reading of the last doubt: when it was first seen, and plus the running time since. */
  private peak = { from: 0, to: 0 };
  private savedAt = -Infinity;
  private warnedFor?: number;

  constructor(
    private readonly database: KeysDatabase,
    private readonly keys: KeyRepository,
    private readonly logger: Logger,
  ) {}

  async onModuleInit(): Promise<void> {
    const { clock } = await this.database.manager.findOneByOrFail(ErasureState, THE_ROW);
    this.state = clock
      ? (JSON.parse(clock) as ClockState)
      : { trusted: (await this.keys.newestTime()) ?? Date.now() };
    this.last = { wall: Date.now(), running: performance.now() };
    // A doubt counts from the start, and not from the first use of the clock.
    this.read();
  }

  /** Keys are destroyed by this time. */
  earliest(): number {
    return Math.floor(Math.min(this.read(), this.state.trusted));
  }

  /** Expired values are refused by this time. If it is wrong, nothing is lost. */
  latest(): number {
    return Math.floor(Math.max(this.read(), this.state.trusted));
  }

  /** The time to count a new deadline from. A provisional one is corrected later. */
  stamp(): { time: number; isProvisional: boolean } {
    const wall = this.read();
    const isProvisional = this.isDoubting;
    return { time: isProvisional ? Math.floor(this.peak.to) : wall, isProvisional };
  }

  /** For a stamp that lies in the future of a trusted clock: when it was taken, at the latest. */
  correct(stamp: number): number | undefined {
    const [now, { from, to }] = [this.read(), this.peak];
    if (this.isDoubting || stamp <= now) return undefined;
    return stamp >= from && stamp <= to ? Math.ceil(now - (to - stamp)) : now;
  }

  dueSpans(): DueSpan[] {
    const sure = { from: 0, to: this.earliest() };
    // Even a wrong clock measures rightly what began and ended under it.
    return this.isDoubting ? [sure, { ...this.peak, to: Math.floor(this.peak.to) }] : [sure];
  }

  /** Logs a leap and its end, and leaves the time in the store for the next start. */
  async watch(): Promise<void> {
    this.read();
    const { trusted, doubt } = this.state;
    const doubted = doubt && this.peak.from;
    if (doubted !== this.warnedFor) {
      const times = { clock: formatTime(this.last.wall), expected: formatTime(trusted) };
      if (doubt)
        this.logger.warn(
          times,
          'the clock has leapt, or the service was down; for an hour, keys are destroyed by the expected time',
        );
      else this.logger.info(times, 'the clock is trusted again');
      this.savedAt = -Infinity;
    }
    this.warnedFor = doubted;
    if (this.last.running - this.savedAt < MINUTE) return;
    await this.database.manager.update(ErasureState, THE_ROW, {
      clock: JSON.stringify(this.state),
    });
    this.savedAt = this.last.running;
  }

  private get isDoubting(): boolean {
    return this.state.doubt !== undefined;
  }

  /** Returns the system clock's reading. */
  private read(): number {
    const [wall, running] = [Date.now(), performance.now()];
    const elapsed = running - this.last.running;
    this.last = { wall, running };
    const wasDoubting = this.isDoubting;
    this.state = advance(this.state, elapsed, wall);
    this.peak.to += elapsed;
    if (this.isDoubting) {
      const high = Math.floor(Math.max(wall, this.state.trusted));
      if (!wasDoubting || high > this.peak.to + TOLERANCE_MS) this.peak = { from: high, to: high };
      else this.peak.to = Math.max(this.peak.to, high);
    }
    return wall;
  }
}
