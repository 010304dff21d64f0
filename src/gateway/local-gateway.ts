import { Injectable } from '@nestjs/common';
import { USERS_NAMESPACE } from '../access/caller';
import { BUILT_IN_CLIENTS, type ClientOrigin } from '../audit/audit-event';
import type { AuditItem, AuditQuery } from '../audit/audit.dto';
import { AuditService } from '../audit/audit.service';
import type { Encrypted, EncryptRequest } from '../cipher/cipher.dto';
import { CipherService } from '../cipher/cipher.service';
import { Shredder } from '../cipher/shredder';
import { Problem } from '../platform/errors';
import type { Page } from '../platform/http/page';
import type { CallContext, CipherGateway, Sealed, ShredTarget, UserEvent } from './cipher-gateway';

/** The cipher side runs in this process. */
@Injectable()
export class LocalGateway implements CipherGateway {
  constructor(
    private readonly cipher: CipherService,
    private readonly shredder: Shredder,
    private readonly audit: AuditService,
  ) {}

  encrypt(items: EncryptRequest[], context: CallContext): Promise<Encrypted[]> {
    return this.cipher.encrypt(originOf(context), items);
  }

  async decrypt(items: Sealed[], context: CallContext): Promise<string[]> {
    const requests = items.map((item) => ({ ...item, reason: context.reason }));
    return (await this.cipher.decrypt(originOf(context), requests)).map((result) => {
      if (result instanceof Problem) throw new Problem(result.code, result.detail);
      return result;
    });
  }

  async shred(target: ShredTarget, context: CallContext): Promise<void> {
    await this.shredder.shred(originOf(context), { ...target, reason: context.reason });
  }

  blindIndex(index: string, values: string[], context: CallContext): Promise<string[]> {
    return this.cipher.blindIndex(originOf(context), { index, values });
  }

  record(event: UserEvent, context: CallContext): Promise<void> {
    return this.audit.recordUserEvent(originOf(context), { ...event, reason: context.reason });
  }

  searchAudit(query: AuditQuery): Promise<Page<AuditItem>> {
    return this.audit.search(USERS_NAMESPACE, query);
  }
}

function originOf({ requestId, actor }: CallContext): ClientOrigin {
  return { namespace: USERS_NAMESPACE, client: BUILT_IN_CLIENTS.users, requestId, actor };
}
