import { Injectable } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import { randomUUID } from 'node:crypto';
import { type EntityManager, In, MoreThan, Repository } from 'typeorm';
import { REPLACED, USER_DELETED } from '../../common/access/user-service-protocol';
import { isProblem } from '../../common/base/errors';
import { UsersDatabase } from '../../common/database/database';
import { Logger } from '../../common/observability/logger';
import { type CallContext, CipherGateway } from '../gateway/cipher-gateway';
import { Account, SecretRow } from '../login/login.entities';
import { noSuchUser } from '../login/user-id';
import { IdentityRow, PendingShred } from './identity.entities';

const DEBTS_PER_ROUND = 100;

export function shredOfKeys(row: IdentityRow, { actor }: CallContext): PendingShred {
  const cipherIds = [row.nameCipherId, row.idcardCipherId].join(',');
  return { id: randomUUID(), userId: row.userId, cipherIds, actor: actor ?? null };
}

/**
 * Rows go first and keys after, so no row is ever left without its keys. The debt is written in
 * the rows' own transaction, and so is paid even after a crash.
 */
@Injectable()
export class Eraser {
  private lastTried = '';

  constructor(
    private readonly database: UsersDatabase,
    @InjectRepository(PendingShred, 'users') private readonly debts: Repository<PendingShred>,
    private readonly gateway: CipherGateway,
    private readonly logger: Logger,
  ) {}

  /** Resolves only once the keys are destroyed. A repeat finishes an interrupted call. */
  async erase(userId: string, { requestId, actor }: CallContext): Promise<void> {
    const debt = await this.database.atomically(async (manager) => {
      await manager.delete(IdentityRow, { userId });
      const { affected } = await manager.delete(Account, { id: userId });
      if (!affected) return manager.findOneBy(PendingShred, { id: userId });
      const pending = { id: userId, userId, cipherIds: null, actor: actor ?? null };
      await manager.insert(PendingShred, pending);
      return pending;
    });
    if (!debt) throw noSuchUser();
    await this.pay(debt, requestId);
  }

  /** For a deletion that a restore may or may not have undone. Answers whether it had. */
  async eraseIfThere(userId: string, context: CallContext): Promise<boolean> {
    try {
      await this.erase(userId, context);
      return true;
    } catch (error) {
      if (isProblem(error, 'not_found')) return false;
      throw error;
    }
  }

  /** The change that ran up the debt is committed, so a failure here must not report it lost. */
  async payOrDefer(debt: PendingShred, { requestId }: CallContext): Promise<void> {
    await this.pay(debt, requestId).catch((err: unknown) => {
      this.logger.warn({ requestId, err }, 'unused keys are not shredded yet');
    });
  }

  /** Stops at a failure, and next time goes on after it, so that no debt holds up the others. */
  async payDebts(): Promise<void> {
    const where = { id: MoreThan(this.lastTried) };
    const debts = await this.debts.find({ where, order: { id: 'ASC' }, take: DEBTS_PER_ROUND });
    for (const debt of debts) {
      this.lastTried = debt.id;
      const isOwed = await this.database.onPrimary((manager) => isTrueDebt(manager, debt));
      if (isOwed) await this.pay(debt, randomUUID());
      else {
        this.logger.error(
          { userId: debt.userId },
          'dropped a pending shred of keys that are in use',
        );
        await this.debts.delete({ id: debt.id });
      }
    }
    if (debts.length < DEBTS_PER_ROUND) this.lastTried = '';
  }

  private async pay(
    { id, userId, cipherIds, actor }: PendingShred,
    requestId: string,
  ): Promise<void> {
    const context = { requestId, actor: actor ?? undefined };
    if (cipherIds === null) {
      await this.gateway.shred({ subject: userId }, { ...context, reason: USER_DELETED });
      const event = { operation: 'user.delete', outcome: 'ok' } as const;
      await this.gateway.record({ ...event, subject: userId, target: userId }, context);
    } else {
      await this.gateway.shred(
        { cipherIds: cipherIds.split(',') },
        { ...context, reason: REPLACED },
      );
    }
    await this.debts.delete({ id });
    await this.database.scrub();
  }
}

/** A true debt is written with the change that frees its keys. Any other was put there by hand. */
async function isTrueDebt(
  manager: EntityManager,
  { userId, cipherIds }: PendingShred,
): Promise<boolean> {
  if (cipherIds === null) return !(await manager.existsBy(Account, { id: userId }));
  const ids = cipherIds.toLowerCase().split(',');
  const row = await manager.findOneBy(IdentityRow, { userId });
  if (row && (ids.includes(row.nameCipherId) || ids.includes(row.idcardCipherId))) return false;
  return !(await manager.existsBy(SecretRow, { cipherId: In(ids) }));
}
