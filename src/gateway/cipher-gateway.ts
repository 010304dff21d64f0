import type { AuditItem, AuditQuery, UserEventRequest } from '../audit/audit.dto';
import type { Encrypted, EncryptRequest, ShredRequest } from '../cipher/cipher.dto';
import type { Page } from '../platform/http/page';

/** On whose behalf, and as part of which request. */
export interface CallContext {
  requestId: string;
  actor?: string;
  reason?: string;
}

export interface Sealed extends Encrypted {
  aad: string;
}

export type ShredTarget = Pick<ShredRequest, 'cipherIds' | 'subject'>;
export type UserEvent = Omit<UserEventRequest, 'actor' | 'reason'>;

/** All that the user side may ask of the cipher side, always within the namespace `users`. */
export abstract class CipherGateway {
  abstract encrypt(items: EncryptRequest[], context: CallContext): Promise<Encrypted[]>;

  /** Throws the Problem of the first item that does not open. */
  abstract decrypt(items: Sealed[], context: CallContext): Promise<string[]>;

  abstract shred(target: ShredTarget, context: CallContext): Promise<void>;

  abstract blindIndex(index: string, values: string[], context: CallContext): Promise<string[]>;

  abstract record(event: UserEvent, context: CallContext): Promise<void>;

  abstract searchAudit(query: AuditQuery): Promise<Page<AuditItem>>;
}
