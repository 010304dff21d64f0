import { Injectable } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import { randomUUID } from 'node:crypto';
import { type EntityManager, In, MoreThan, Repository } from 'typeorm';
import { isProblem, Problem } from '../../common/base/errors';
import { forUpdate, UsersDatabase } from '../../common/database/database';
import { Logger } from '../../common/observability/logger';
import { type CallContext, CipherGateway } from '../gateway/cipher-gateway';
import { Account, SecretRow } from '../login/login.entities';
import { noSuchUser } from '../login/user-id';
import { IdentityRow, PendingShred } from './identity.entities';

const SHREDS_PER_ROUND = 100;

export function pendingShredOf(row: IdentityRow, { actor }: CallContext): PendingShred {
  const cipherIds = [row.nameCipherId, row.idcardCipherId].join(',');
  return { id: randomUUID(), userId: row.userId, cipherIds, actor: actor ?? null };
}

/**
 * Deletes rows first and shreds their keys after, so no row is ever left without its keys. The
 * rows' transaction also writes a pending shred, so the keys are shredded even after a crash.
 */
@Injectable()
export class Eraser {
  private lastTried = '';
  private hasHolds = false;

  constructor(
    private readonly database: UsersDatabase,
    @InjectRepository(PendingShred, 'users')
    private readonly pendingShreds: Repository<PendingShred>,
    private readonly gateway: CipherGateway,
    private readonly logger: Logger,
  ) {}

  /** Resolves only once the keys are destroyed. A repeat finishes an interrupted call. */
  async erase(userId: string, context: CallContext): Promise<void> {
    await this.assertNotHeld(userId, context);
    const pending = await this.database.atomically(async (manager) => {
      await assertNotLastAdmin(manager, userId);
      return removeRows(manager, userId, context);
    });
    if (!pending) throw noSuchUser();
    const { requestId } = context;
    await this.shred(pending, requestId).catch((err: unknown) => {
      if (isProblem(err, 'subject_held')) {
        const detail = 'The user is removed, but a legal hold that came meanwhile keeps their keys';
        throw new Problem('subject_held', detail);
      }
      this.logger.error({ requestId, err }, "a removed user's keys are not shredded yet");
      throw new Problem(
        'unavailable',
        'The user is removed, and their keys will be destroyed as soon as the service can',
      );
    });
  }

  async watchHolds(): Promise<void> {
    this.hasHolds = await this.gateway.hasHolds().catch(() => this.hasHolds);
  }

  /** While the cipher side is away a deletion goes ahead, unless some user is known to be held. */
  private async assertNotHeld(userId: string, context: CallContext): Promise<void> {
    const isHeld = await this.gateway.isHeld(userId, context).catch(() => {
      if (!this.hasHolds) return false;
      throw new Problem(
        'unavailable',
        'Legal holds cannot be checked, so nothing was deleted; retry shortly',
      );
    });
    this.hasHolds ||= isHeld;
    if (isHeld)
      throw new Problem('subject_held', 'The user is under a legal hold; nothing was deleted');
  }

  /**
   * Repeats a deletion that a restore may have undone, even that of the last admin. Returns
   * whether the user was there.
   */
  async eraseIfThere(userId: string, context: CallContext): Promise<boolean> {
    const pending = await this.database.atomically((manager) =>
      removeRows(manager, userId, context),
    );
    if (pending) await this.shred(pending, context.requestId).catch(untilReleased);
    return pending !== null;
  }

  /** The caller's change is committed already, so a failure here is logged, and not thrown. */
  async shredOrDefer(pending: PendingShred, { requestId }: CallContext): Promise<void> {
    await this.shred(pending, requestId).catch((err: unknown) => {
      this.logger.warn({ requestId, err }, 'unused keys are not shredded yet');
    });
  }

  /** Stops at a failure, and resumes after it next time, so that no row blocks the others. */
  async shredAllPending(): Promise<void> {
    const where = { id: MoreThan(this.lastTried) };
    const rows = await this.pendingShreds.find({
      where,
      order: { id: 'ASC' },
      take: SHREDS_PER_ROUND,
    });
    for (const pending of rows) {
      this.lastTried = pending.id;
      // A change can be visible before a standby has it. Once a later write is confirmed, no
      // failover can take the change back and leave its user without keys.
      await this.pendingShreds.update({ id: pending.id }, { userId: pending.userId });
      const isDue = await this.database.onPrimary((manager) => isGenuine(manager, pending));
      if (isDue) await this.shred(pending, randomUUID()).catch(untilReleased);
      else {
        this.logger.error(
          { userId: pending.userId },
          'dropped a pending shred of keys that are in use',
        );
        await this.pendingShreds.delete({ id: pending.id });
      }
    }
    if (rows.length < SHREDS_PER_ROUND) this.lastTried = '';
  }

  private async shred(
    { id, userId, cipherIds, actor }: PendingShred,
    requestId: string,
  ): Promise<void> {
    const context = { requestId, actor: actor ?? undefined };
    if (cipherIds === null) {
      await this.gateway.shred({ userId }, context);
      const event = { operation: 'user.delete', outcome: 'ok' } as const;
      await this.gateway.record({ ...event, subject: userId, target: userId }, context);
    } else {
      await this.gateway.shred({ userId, replacedCipherIds: cipherIds.split(',') }, context);
    }
    await this.pendingShreds.delete({ id });
    await this.database.scrub();
  }
}

/** The lock keeps two admins from erasing each other at once. */
async function assertNotLastAdmin(manager: EntityManager, userId: string): Promise<void> {
  if (!(await manager.existsBy(Account, { id: userId, role: 'admin' }))) return;
  const admins = await manager.query<{ id: string }[]>(
    `SELECT id FROM accounts WHERE role = 'admin' ORDER BY id ${forUpdate(manager)}`,
  );
  if (admins.length === 1 && admins[0]?.id === userId)
    throw new Problem(
      'conflict',
      'The last admin cannot be erased; first make another with "fieldkey admin create"',
    );
}

/** Null if the user is gone, and so are their keys. */
async function removeRows(
  manager: EntityManager,
  userId: string,
  { actor }: CallContext,
): Promise<PendingShred | null> {
  await manager.delete(IdentityRow, { userId });
  const { affected } = await manager.delete(Account, { id: userId });
  if (!affected) return manager.findOneBy(PendingShred, { id: userId });
  const row = { id: userId, userId, cipherIds: null, actor: actor ?? null };
  await manager.insert(PendingShred, row);
  return row;
}

/** The pending shred stays, and goes through after the last hold's release. */
function untilReleased(error: unknown): void {
  if (!isProblem(error, 'subject_held')) throw error;
}

/** A genuine pending shred names keys that no row uses. Any other was inserted by hand. */
async function isGenuine(
  manager: EntityManager,
  { userId, cipherIds }: PendingShred,
): Promise<boolean> {
  if (cipherIds === null) return !(await manager.existsBy(Account, { id: userId }));
  const ids = cipherIds.toLowerCase().split(',');
  const row = await manager.findOneBy(IdentityRow, { userId });
  if (row && (ids.includes(row.nameCipherId) || ids.includes(row.idcardCipherId))) return false;
  return !(await manager.existsBy(SecretRow, { cipherId: In(ids) }));
}
