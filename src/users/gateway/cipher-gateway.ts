import { AuditItem, type AuditQuery } from '../../cipher/audit/audit.dto';
import type { Encrypted, EncryptRequest } from '../../cipher/cipher.dto';
import type { UserShredRequest } from '../../cipher/erasure/erasure.dto';
import type { UserEventRequest } from '../../cipher/user-event.dto';
import type { Budget } from '../../common/access/read-budget';
import type { UserOperation } from '../../common/access/user-operations';
import type { Page } from '../../common/http/page';

// The shapes of the cipher service that the rest of the user service needs.
export { AuditItem, type Encrypted };

/** On whose behalf, and as part of which request. */
export interface CallContext {
  requestId: string;
  actor?: string;
  reason?: string;
}

export interface Sealed extends Encrypted {
  aad: string;
}

export type ShredTarget = Omit<UserShredRequest, 'actor'>;
export type UserAuditEntry = Omit<UserEventRequest, 'actor' | 'reason'>;

/** All that the user side may ask of the cipher side, always within the namespace `users`. */
export abstract class CipherGateway {
  abstract encrypt(items: EncryptRequest[], context: CallContext): Promise<Encrypted[]>;

  /** Throws the Problem of the first item that does not open. */
  abstract decrypt(items: Sealed[], context: CallContext): Promise<string[]>;

  abstract shred(target: ShredTarget, context: CallContext): Promise<void>;

  /** Whether a legal hold would refuse the shred of this user. */
  abstract isHeld(userId: string, context: CallContext): Promise<boolean>;

  abstract hasHolds(): Promise<boolean>;

  abstract blindIndex(index: string, values: string[], context: CallContext): Promise<string[]>;

  abstract record(event: UserAuditEntry, context: CallContext): Promise<void>;

  /** All or none. */
  abstract recordAll(events: UserAuditEntry[], context: CallContext): Promise<void>;

  /** Takes one read from a budget, or throws `rate_limited`. */
  abstract spendRead(budget: Budget, operation: UserOperation, context: CallContext): Promise<void>;

  abstract searchAudit(query: AuditQuery): Promise<Page<AuditItem>>;
}
