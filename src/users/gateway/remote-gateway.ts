import { Injectable } from '@nestjs/common';
import { LRUCache } from 'lru-cache';
import type { AuditItem, AuditQuery } from '../../cipher/audit/audit.dto';
import type { Encrypted, EncryptRequest } from '../../cipher/cipher.dto';
import type { IdentityWithConditions } from '../../cipher/clients/whoami.dto';
import type { Erasable, HoldsExist } from '../../cipher/erasure/restrictions/restrictions.dto';
import type { ClientCaller } from '../../common/access/caller';
import { type Budget, type Grant, ReadBudget } from '../../common/access/read-budget';
import { hashToken, kindOfToken } from '../../common/access/token';
import type { UserOperation } from '../../common/access/user-operations';
import { REPLACED, USER_DELETED } from '../../common/access/user-service-protocol';
import { type ErrorCode, Problem } from '../../common/base/errors';
import { type Page, pageSize } from '../../common/http/page';
import { isFieldkeyError } from '../../sdk/client';
import { CipherConnection } from './cipher-connection';
import type {
  CallContext,
  CipherGateway,
  Sealed,
  ShredTarget,
  UserAuditEntry,
} from './cipher-gateway';

/** On top of the cipher service's own 2 seconds, a revocation still holds within 5. */
const IDENTITY_TTL_MS = 2000;

/** The request id ties a refusal to its cause in the cipher service's log. */
type Asked = { token: string; requestId: string };

/** The cipher side is another service. */
@Injectable()
export class RemoteGateway implements CipherGateway {
  private readonly callers = new LRUCache<string, ClientCaller, Asked>({
    max: 1000,
    ttl: IDENTITY_TTL_MS,
    ignoreFetchAbort: true,
    fetchMethod: (_hash, _stale, { context }) => this.fetchClientOf(context),
  });

  constructor(
    private readonly connection: CipherConnection,
    private readonly budget: ReadBudget,
  ) {}

  identify(token: string, requestId: string): Promise<ClientCaller | undefined> | undefined {
    // A user's token never leaves the user service.
    if (kindOfToken(token) === 'login') return undefined;
    return this.callers.fetch(hashToken(token), { context: { token, requestId } });
  }

  encrypt(items: EncryptRequest[], { requestId }: CallContext): Promise<Encrypted[]> {
    return this.connection.call((client) => client.encryptBatch(items, { requestId }));
  }

  async decrypt(items: Sealed[], { requestId, actor, reason }: CallContext): Promise<string[]> {
    const inputs = items.map((item) => ({ ...item, actor, reason }));
    const results = await this.connection.call((client) =>
      client.decryptBatch(inputs, { requestId }),
    );
    return results.map((result) => {
      if (result.error) throw new Problem(result.error.code as ErrorCode, result.error.detail);
      return result.data;
    });
  }

  async shred(target: ShredTarget, { requestId, actor }: CallContext): Promise<void> {
    const { userId: subject, replacedCipherIds: cipherIds } = target;
    await this.connection.call((client) =>
      client.request('erasures/users', { ...target, actor }, { requestId }).catch((error) => {
        if (!isFieldkeyError(error, 'not_found')) throw error;
        // A cipher service of an earlier release tells the two cases by their reason.
        const body = cipherIds
          ? { cipherIds, reason: REPLACED }
          : { subject, reason: USER_DELETED };
        return client.request('shred', { ...body, actor }, { requestId });
      }),
    );
  }

  async isHeld(userId: string, { requestId, actor }: CallContext): Promise<boolean> {
    const body = { subjects: [userId], actor };
    const answer = await this.connection.call((client) =>
      client.request<Erasable>('subjects/erasable', body, { requestId }).catch(withoutHolds),
    );
    return answer?.results[0] === 'subject_held';
  }

  async hasHolds(): Promise<boolean> {
    const answer = await this.connection.call((client) =>
      client.request<HoldsExist>('erasures/holds').catch(withoutHolds),
    );
    return answer?.hasHolds ?? false;
  }

  blindIndex(index: string, values: string[], { requestId }: CallContext): Promise<string[]> {
    return this.connection.call((client) => client.blindIndex(index, values, { requestId }));
  }

  record(event: UserAuditEntry, context: CallContext): Promise<void> {
    return this.post('audit/events', event, context);
  }

  async recordAll(
    events: UserAuditEntry[],
    { requestId, actor, reason }: CallContext,
  ): Promise<void> {
    const items = events.map((event) => ({ ...event, actor, reason }));
    await this.connection.call((client) =>
      client.request('audit/events/batch', { items }, { requestId }),
    );
  }

  spendRead(budget: Budget, operation: UserOperation, { requestId }: CallContext): Promise<void> {
    return this.budget.spend(budget, 1, (draw) =>
      this.connection.call((client) =>
        client.request<Grant>('budgets/draw', { ...draw, operation }, { requestId }),
      ),
    );
  }

  searchAudit(query: AuditQuery): Promise<Page<AuditItem>> {
    return this.connection.call((client) => client.audit({ ...query, limit: pageSize(query) }));
  }

  private async post(path: string, body: object, context: CallContext): Promise<void> {
    const { requestId, actor, reason } = context;
    await this.connection.call((client) =>
      client.request(path, { ...body, actor, reason }, { requestId }),
    );
  }

  private fetchClientOf({ token, requestId }: Asked): Promise<ClientCaller | undefined> {
    return this.connection.call(async (client) => {
      try {
        const found = await client.request<IdentityWithConditions>(
          'whoami?with=readsPerHour',
          { token },
          { requestId },
        );
        const { client: name, ...identity } = found;
        return { kind: 'client', name, ...identity };
      } catch (error) {
        if (isFieldkeyError(error, 'not_found')) return undefined;
        throw error;
      }
    });
  }
}

/** A cipher service of an earlier release has no holds, and no routes to ask about them. */
function withoutHolds(error: unknown): undefined {
  if (!isFieldkeyError(error, 'not_found')) throw error;
}
