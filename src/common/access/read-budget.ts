import { Injectable, type OnModuleDestroy } from '@nestjs/common';
import { Counter } from 'prom-client';
import { Problem } from '../base/errors';
import { SECOND } from '../base/time';
import { Logger } from '../observability/logger';
import { Metrics } from '../observability/metrics';

export interface Budget {
  /** `client:NAME` or `user:NAME`. */
  holder: string;
  readsPerHour: number;
}

/** Asks the ledger for `reads`, after handing back what is `unused` of an earlier grant. */
export interface Draw extends Budget {
  reads: number;
  unused: number;
  /** Of the earlier grant. */
  hourStartedAt: number;
}

export interface Grant {
  /** The reads asked for and some in advance, or 0. */
  granted: number;
  left: number;
  hourStartedAt: number;
  endsInMs: number;
  isFirstRefusal: boolean;
}

type DrawFromLedger = (draw: Draw) => Promise<Grant>;

/** What this process holds of one budget. */
interface Allocation extends Omit<Draw, 'reads'> {
  endsAt: number;
  left: number;
  refusedAt: number;
  ledger: DrawFromLedger;
}

/** How long a refusal is repeated without asking the ledger again. */
const REFUSAL_CACHE_MS = 2 * SECOND;

/**
 * Spends reads that the shared ledger has granted in advance. They are counted before they are
 * used, so neither more processes nor a crash lets a caller exceed a budget.
 */
@Injectable()
export class ReadBudget implements OnModuleDestroy {
  private readonly allocations = new Map<string, Allocation>();
  private readonly draws = new Map<string, Promise<unknown>>();
  private readonly refusals: Counter;

  constructor(
    private readonly logger: Logger,
    { registry }: Metrics,
  ) {
    this.refusals = new Counter({
      name: 'fieldkey_read_budget_refusals_total',
      help: 'Requests refused because a read budget is spent',
      registers: [registry],
    });
  }

  /** All of the reads or none. */
  async spend(budget: Budget, reads: number, ledger: DrawFromLedger): Promise<void> {
    const { holder, readsPerHour } = budget;
    if (reads === 0) return;
    while (this.draws.has(holder)) await this.draws.get(holder);
    const allocation = this.allocations.get(holder);
    if (allocation?.readsPerHour === readsPerHour && Date.now() < allocation.endsAt) {
      if (reads <= allocation.unused) return void (allocation.unused -= reads);
      if (reads > allocation.left && performance.now() - allocation.refusedAt < REFUSAL_CACHE_MS)
        throw this.refusal(allocation, reads);
    }
    const draw = this.draw(budget, reads, ledger).finally(() => this.draws.delete(holder));
    this.draws.set(holder, draw);
    const refused = await draw;
    if (refused) throw this.refusal(refused, reads);
  }

  /** Hands back what is unused, so that a restart costs the holders nothing. */
  async onModuleDestroy(): Promise<void> {
    const held = [...this.allocations.values()].filter(({ unused }) => unused > 0);
    await Promise.allSettled(
      held.map(({ holder, readsPerHour, ledger }) =>
        this.draw({ holder, readsPerHour }, 0, ledger),
      ),
    );
  }

  /** Returns the new allocation if the ledger refused. */
  private async draw(
    budget: Budget,
    reads: number,
    ledger: DrawFromLedger,
  ): Promise<Allocation | undefined> {
    const { unused = 0, hourStartedAt = 0 } = this.allocations.get(budget.holder) ?? {};
    // Forgotten first: if the answer is lost, the same reads must not be handed back twice.
    this.allocations.delete(budget.holder);
    const grant = await ledger({ ...budget, reads, unused, hourStartedAt });
    const isRefused = grant.granted < reads;
    const allocation = {
      ...budget,
      ledger,
      unused: isRefused ? 0 : grant.granted - reads,
      hourStartedAt: grant.hourStartedAt,
      endsAt: Date.now() + grant.endsInMs,
      left: grant.left,
      refusedAt: isRefused ? performance.now() : -Infinity,
    };
    this.allocations.set(budget.holder, allocation);
    if (grant.isFirstRefusal)
      this.logger.warn(
        { caller: budget.holder, readsPerHour: budget.readsPerHour },
        'a read budget is spent',
      );
    return isRefused ? allocation : undefined;
  }

  private refusal({ readsPerHour, left, endsAt }: Allocation, reads: number): Problem {
    this.refusals.inc();
    return new Problem(
      'rate_limited',
      `The budget of ${readsPerHour} reads an hour has ${left} left, and this request needs ${reads}`,
      { retryAfterSeconds: Math.max(1, Math.ceil((endsAt - Date.now()) / SECOND)) },
    );
  }
}
