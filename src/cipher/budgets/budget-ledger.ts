import { Injectable } from '@nestjs/common';
import type { Operation } from '../../common/access/operations';
import type { Origin } from '../../common/access/origin';
import type { Draw, Grant } from '../../common/access/read-budget';
import { HOUR } from '../../common/base/time';
import { isFailure } from '../../common/database/database-error';
import { SharedCommit } from '../commit/shared-commit';
import { BudgetRow } from './budget.entity';

/** The part of a budget that a process gets in advance, so that most reads need no query. */
const ADVANCE = 1 / 50;

/** Counts each budget's reads in the key database, for all processes. */
@Injectable()
export class BudgetLedger {
  constructor(private readonly commit: SharedCommit) {}

  /** The first refusal of an hour enters the trail, under the `operation` that was refused. */
  draw(origin: Origin, operation: Operation, draw: Draw): Promise<Grant> {
    return this.drawOnce(origin, operation, draw).catch((error: unknown) => {
      // Another process made the holder's row at the same moment.
      if (!isFailure(error, 'duplicate')) throw error;
      return this.drawOnce(origin, operation, draw);
    });
  }

  private async drawOnce(origin: Origin, operation: Operation, draw: Draw): Promise<Grant> {
    const { holder, readsPerHour } = draw;
    let grant!: Grant;
    await this.commit.change(async (manager) => {
      // An update that changes nothing locks the row on every database.
      await manager.update(BudgetRow, { holder }, { holder });
      const stored = await manager.findOneBy(BudgetRow, { holder });
      let row: BudgetRow;
      [row, grant] = applyDraw(stored, draw, Date.now());
      if (stored) await manager.update(BudgetRow, { holder }, row);
      else await manager.insert(BudgetRow, row);
      if (!grant.isFirstRefusal) return [];
      const reason = `the budget of ${readsPerHour} reads an hour is spent`;
      return [{ origin, operation, outcome: 'rate_limited', target: holder, reason }];
    });
    return grant;
  }
}

function applyDraw(stored: BudgetRow | null, draw: Draw, now: number): [BudgetRow, Grant] {
  const { holder, readsPerHour, reads } = draw;
  // An hour that starts far in the future was begun by a wrong clock.
  const isRunning = stored && Math.abs(now - stored.hourStartedAt) < HOUR;
  const row = isRunning
    ? { ...stored }
    : { holder, hourStartedAt: now, spent: 0, reportedBudget: 0 };
  const { hourStartedAt } = row;
  if (draw.hourStartedAt === hourStartedAt) row.spent = Math.max(0, row.spent - draw.unused);

  const available = Math.max(0, readsPerHour - row.spent);
  const isRefused = reads > available;
  const wanted = reads + Math.floor(readsPerHour * ADVANCE);
  const granted = isRefused || reads === 0 ? 0 : Math.min(available, wanted);
  const isFirstRefusal = isRefused && row.reportedBudget !== readsPerHour;
  row.spent += granted;
  if (isRefused) row.reportedBudget = readsPerHour;
  const endsInMs = hourStartedAt + HOUR - now;
  return [row, { granted, left: available - granted, hourStartedAt, endsInMs, isFirstRefusal }];
}
