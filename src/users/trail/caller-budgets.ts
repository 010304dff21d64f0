import { Injectable } from '@nestjs/common';
import type { Caller } from '../../common/access/caller';
import type { UserOperation } from '../../common/access/user-operations';
import { Settings } from '../../common/config/settings';
import { type CallContext, CipherGateway } from '../gateway/cipher-gateway';

/** Charges reads on the user routes to the client or admin who makes them. */
@Injectable()
export class CallerBudgets {
  constructor(
    private readonly settings: Settings,
    private readonly gateway: CipherGateway,
  ) {}

  /** Throws `rate_limited` once the caller's budget is spent. */
  async spend(caller: Caller, operation: UserOperation, context: CallContext): Promise<void> {
    const readsPerHour =
      caller.kind === 'client'
        ? caller.readsPerHour
        : caller.isAdmin && this.settings.adminReadsPerHour;
    if (!readsPerHour) return;
    const holder = `${caller.kind}:${caller.name}`;
    await this.gateway.spendRead({ holder, readsPerHour }, operation, context);
  }
}
