import { Injectable } from '@nestjs/common';
import { type EntityManager, In, LessThan } from 'typeorm';
import { serviceOrigin } from '../../common/access/origin';
import { DAY, MINUTE } from '../../common/base/time';
import { KeysDatabase } from '../../common/database/database';
import { SharedCommit } from '../commit/shared-commit';
import { KeyRepository } from '../keys/key-repository';
import { CHUNK, idsOf } from './erasure';
import { EndedShred } from './erasure.entities';
import { JournalWriter } from './journal/journal-writer';
import type { Step } from './key-erasure';
import { eventsOf, KeyTransitions } from './key-transitions';
import { endingWindows } from './shred-tables';
import { type DueSpan, TrustedClock } from './trusted-clock';
import { namespacesBeingUndone } from './undo-lease';

const CHUNKS_PER_SWEEP = 20;

/** For this long, an undo that comes too late can say what it missed. */
const ENDED_SHREDS_KEPT_MS = 30 * DAY;

/** Destroys keys whose time has come. They are refused long before it gets to them. */
@Injectable()
export class Sweeper {
  private pausedUntil = 0;

  constructor(
    private readonly database: KeysDatabase,
    private readonly keys: KeyRepository,
    private readonly commit: SharedCommit,
    private readonly transitions: KeyTransitions,
    private readonly clock: TrustedClock,
    private readonly journal: JournalWriter,
  ) {}

  sweepExpired(maxChunks = CHUNKS_PER_SWEEP): Promise<void> {
    return this.sweep(maxChunks, async (span) => {
      const due = await this.keys.expiring(span, CHUNK);
      const steps = due.map(({ id, expiresAt }): Step => {
        return { kind: 'expiry', id, expiresAt: expiresAt as number };
      });
      return steps.length === 0 ? 0 : this.destroy(() => Promise.resolve(steps));
    });
  }

  async sweepWaiting(maxChunks = CHUNKS_PER_SWEEP): Promise<void> {
    if (performance.now() < this.pausedUntil) return;
    // Each try may add to the journal, which a store that cannot commit would soon fill.
    if (this.journal.storage) this.pausedUntil = performance.now() + MINUTE;
    await this.sweep(maxChunks, async (span) => {
      const [first] = await endingWindows(this.database.manager, span, [], 1);
      return first ? this.destroy((manager) => this.windowEnds(manager, span)) : 0;
    });
    this.pausedUntil = 0;
  }

  async forgetEndedShreds(): Promise<void> {
    const { manager } = this.database;
    const where = { destroyAt: LessThan(this.clock.earliest() - ENDED_SHREDS_KEPT_MS) };
    for (let chunks = 0; chunks < CHUNKS_PER_SWEEP; chunks++) {
      const old = await manager.find(EndedShred, { where, take: CHUNK });
      if (old.length === 0) return;
      await manager.delete(EndedShred, { id: In(idsOf(old)) });
    }
  }

  private async sweep(maxChunks: number, chunk: (span: DueSpan) => Promise<number>): Promise<void> {
    let total = 0;
    for (const span of this.clock.dueSpans())
      for (let [chunks, count] = [0, CHUNK]; count === CHUNK && chunks < maxChunks; chunks++)
        total += count = await chunk(span);
    if (total > 0) await this.database.scrub();
  }

  /** Returns the number of steps. */
  private async destroy(stepsIn: (manager: EntityManager) => Promise<Step[]>): Promise<number> {
    let steps: Step[] = [];
    await this.commit.change(async (manager) => {
      steps = await stepsIn(manager);
      return eventsOf(
        await this.transitions.apply(manager, steps, { origin: serviceOrigin(null) }),
      );
    });
    return steps.length;
  }

  private async windowEnds(manager: EntityManager, span: DueSpan): Promise<Step[]> {
    const paused = await namespacesBeingUndone(manager, this.clock.earliest());
    const due = await endingWindows(manager, span, paused, CHUNK);
    return due.map(({ id, destroyAt }) => ({ kind: 'window-end', id, destroyAt }));
  }
}
