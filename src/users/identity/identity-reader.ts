import { Injectable } from '@nestjs/common';
import type { UserOperation } from '../../common/access/user-operations';
import { isProblem, Problem } from '../../common/base/errors';
import type { Page, PageQuery } from '../../common/http/page';
import { Logger } from '../../common/observability/logger';
import { type AuditItem, type CallContext, CipherGateway } from '../gateway/cipher-gateway';
import { UserTrail } from '../trail/user-trail';
import { IdentityCipher, masksOf, type OpenedIdentity } from './identity-cipher';
import type { IdentityRow } from './identity.entities';
import { UserStore } from './user-store';

/** A reveal shows the values; an unlock opens them only to write them anew. */
type Reading = 'user.reveal' | 'user.unlock';

interface ReadIdentity extends OpenedIdentity {
  row: IdentityRow;
}

const ACCESS_LOG_OPERATIONS: UserOperation[] = [
  'user.reveal',
  'user.lookup',
  'user.unlock',
  'user.update',
  'user.password-change',
  'user.password-reset',
];

/** The only way to a user's plaintext. Every try enters their access log before it is answered. */
@Injectable()
export class IdentityReader {
  constructor(
    private readonly store: UserStore,
    private readonly cipher: IdentityCipher,
    private readonly gateway: CipherGateway,
    private readonly trail: UserTrail,
    private readonly logger: Logger,
  ) {}

  async read(
    operation: Reading,
    userId: string,
    queryPassword: string | undefined,
    context: CallContext,
  ): Promise<ReadIdentity> {
    let identity: ReadIdentity;
    try {
      identity = await this.open(userId, queryPassword, context);
    } catch (error) {
      if (error instanceof Problem && error.code !== 'unavailable')
        await this.recordRefusal(operation, userId, error, context);
      throw error;
    }
    await this.gateway.record(
      { operation, outcome: 'ok', subject: userId, target: userId },
      context,
    );
    await this.checkMasks(identity, context);
    return identity;
  }

  private async recordRefusal(
    operation: Reading,
    userId: string,
    problem: Problem,
    context: CallContext,
  ): Promise<void> {
    const event = { operation, outcome: problem.code, subject: userId, target: userId };
    await this.gateway.record(event, context);
    problem.recorded = true;
  }

  /** Entries name the user's id and not a key, so the log survives changes of the record. */
  async accessLog(userId: string, { cursor, limit }: PageQuery): Promise<Page<AuditItem>> {
    await this.store.identityOf(userId);
    const filter = { subject: userId, operation: ACCESS_LOG_OPERATIONS.join(',') };
    return this.gateway.searchAudit({ ...filter, cursor, limit });
  }

  /** Masks are stored unprotected, so only their values can show that one was edited. */
  private async checkMasks({ row, ...plain }: ReadIdentity, context: CallContext): Promise<void> {
    const { nameMasked, idcardMasked } = masksOf(plain);
    if (row.nameMasked === nameMasked && row.idcardMasked === idcardMasked) return;
    const [{ userId }, reason] = [row, 'a stored mask does not match its value'];
    this.logger.error({ requestId: context.requestId, userId }, reason);
    await this.trail.record(
      { operation: 'user.mask-mismatch', outcome: 'failed', users: [userId], reason },
      context,
    );
  }

  private async open(
    userId: string,
    queryPassword: string | undefined,
    context: CallContext,
    failed?: { row: IdentityRow; problem: Problem },
  ): Promise<ReadIdentity> {
    const row = await this.store.identityOf(userId);
    if (!row) throw new Problem('not_found', 'This account has no name and ID number');
    if (row.revision === failed?.row.revision) throw failed.problem;
    try {
      return { ...(await this.cipher.open(row, queryPassword, context)), row };
    } catch (problem) {
      if (!isProblem(problem, 'key_destroyed')) throw problem;
      // A change may have replaced the keys after the row was read.
      return this.open(userId, queryPassword, context, { row, problem });
    }
  }
}
