import { Injectable } from '@nestjs/common';
import type { AuditItem, AuditQuery } from '../../cipher/audit/audit.dto';
import { AuditService } from '../../cipher/audit/audit.service';
import { BudgetLedger } from '../../cipher/budgets/budget-ledger';
import { BulkSealer } from '../../cipher/bulk/bulk-sealer';
import type { Encrypted, EncryptRequest } from '../../cipher/cipher.dto';
import { CipherService } from '../../cipher/cipher.service';
import { Restrictions } from '../../cipher/erasure/restrictions/restrictions';
import { Shredder } from '../../cipher/erasure/shredder';
import { UserEvents } from '../../cipher/user-events';
import { USERS_NAMESPACE, userSideOrigin } from '../../common/access/caller';
import { type Budget, ReadBudget } from '../../common/access/read-budget';
import type { UserOperation } from '../../common/access/user-operations';
import { Problem } from '../../common/base/errors';
import type { Page } from '../../common/http/page';
import type {
  CallContext,
  CipherGateway,
  Sealed,
  ShredTarget,
  UserAuditEntry,
} from './cipher-gateway';

/** The cipher side runs in this process. */
@Injectable()
export class LocalGateway implements CipherGateway {
  constructor(
    private readonly cipher: CipherService,
    private readonly shredder: Shredder,
    private readonly restrictions: Restrictions,
    private readonly audit: AuditService,
    private readonly userEvents: UserEvents,
    private readonly budget: ReadBudget,
    private readonly ledger: BudgetLedger,
    private readonly bulk: BulkSealer,
  ) {}

  encrypt(items: EncryptRequest[], context: CallContext): Promise<Encrypted[]> {
    return this.cipher.encrypt(userSideOrigin(context), items, undefined, this.bulk.seal);
  }

  async decrypt(items: Sealed[], context: CallContext): Promise<string[]> {
    const requests = items.map((item) => ({ ...item, reason: context.reason }));
    return (await this.cipher.decrypt(userSideOrigin(context), requests)).map((result) => {
      if (result instanceof Problem) throw new Problem(result.code, result.detail);
      return result;
    });
  }

  async shred(target: ShredTarget, context: CallContext): Promise<void> {
    await this.shredder.shredForUser(userSideOrigin(context), target);
  }

  async isHeld(userId: string, context: CallContext): Promise<boolean> {
    const [isHeld] = await this.shredder.areHeld(userSideOrigin(context), { subjects: [userId] });
    return isHeld === true;
  }

  hasHolds(): Promise<boolean> {
    return this.restrictions.hasHolds(USERS_NAMESPACE);
  }

  blindIndex(index: string, values: string[], context: CallContext): Promise<string[]> {
    return this.cipher.blindIndex(userSideOrigin(context), { index, values });
  }

  record(event: UserAuditEntry, context: CallContext): Promise<void> {
    return this.recordAll([event], context);
  }

  recordAll(events: UserAuditEntry[], context: CallContext): Promise<void> {
    const explained = events.map((event) => ({ ...event, reason: context.reason }));
    return this.userEvents.record(userSideOrigin(context), explained);
  }

  spendRead(budget: Budget, operation: UserOperation, context: CallContext): Promise<void> {
    const origin = userSideOrigin(context);
    return this.budget.spend(budget, 1, (draw) => this.ledger.draw(origin, operation, draw));
  }

  searchAudit(query: AuditQuery): Promise<Page<AuditItem>> {
    return this.audit.search(USERS_NAMESPACE, query);
  }
}
