import { Injectable } from '@nestjs/common';
import type { Operation } from '../../common/access/operations';
import type { Origin } from '../../common/access/origin';
import { ReadBudget } from '../../common/access/read-budget';
import { ClientDirectory } from '../clients/client-directory';
import { BudgetLedger } from './budget-ledger';

/** Charges reads on the cipher routes to their client. */
@Injectable()
export class ClientBudgets {
  constructor(
    private readonly clients: ClientDirectory,
    private readonly budget: ReadBudget,
    private readonly ledger: BudgetLedger,
  ) {}

  /** Rejects with `rate_limited`. For a client without a budget it costs one map lookup. */
  spend(origin: Origin, operation: Operation, reads: number): Promise<void> | undefined {
    const readsPerHour = this.clients.named(origin.client)?.readsPerHour;
    if (!readsPerHour) return undefined;
    return this.budget.spend({ holder: `client:${origin.client}`, readsPerHour }, reads, (draw) =>
      this.ledger.draw(origin, operation, draw),
    );
  }
}
