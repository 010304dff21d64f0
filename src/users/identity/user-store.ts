import { Injectable } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import { Repository } from 'typeorm';
import type { UserOperation } from '../../common/access/user-operations';
import { Problem } from '../../common/base/errors';
import { isFailure } from '../../common/database/database-error';
import type { CallContext } from '../gateway/cipher-gateway';
import { usernameTaken } from '../login/accounts';
import { Account } from '../login/login.entities';
import { noSuchUser } from '../login/user-id';
import { UserTrail } from '../trail/user-trail';
import { Eraser, pendingShredOf } from './eraser';
import { IdentityRow, PendingShred } from './identity.entities';

/**
 * Writes rows whose keys are already committed. Keys are shredded only when the row is known not
 * to be stored: after any other failure it may be, and a key without a ciphertext is harmless.
 */
@Injectable()
export class UserStore {
  constructor(
    private readonly trail: UserTrail,
    @InjectRepository(Account, 'users') private readonly accounts: Repository<Account>,
    @InjectRepository(IdentityRow, 'users') private readonly identities: Repository<IdentityRow>,
    private readonly eraser: Eraser,
  ) {}

  /** Null for an account without a record, such as an admin's. */
  async identityOf(userId: string): Promise<IdentityRow | null> {
    const row = await this.identities.findOneBy({ userId });
    if (!row && !(await this.accounts.existsBy({ id: userId }))) throw noSuchUser();
    return row;
  }

  /** All or none. */
  async insert(
    accounts: Account[],
    identities: IdentityRow[],
    context: CallContext,
  ): Promise<void> {
    const users = accounts.map(({ id }) => id);
    try {
      await this.trail.insert({ operation: 'user.create', users }, context, [
        [Account, accounts],
        [IdentityRow, identities],
      ]);
    } catch (error) {
      if (!isFailure(error, 'duplicate')) throw error;
      for (const row of identities) await this.discard(row, context);
      throw usernameTaken();
    }
  }

  /** Replaces exactly the revision that was read, records `operations`, and shreds the old keys. */
  async replace(
    seen: IdentityRow | null,
    next: IdentityRow,
    operations: UserOperation[],
    context: CallContext,
  ): Promise<void> {
    const pending = seen && pendingShredOf(seen, context);
    const userEvents = operations.map((operation) => ({ operation, users: [next.userId] }));
    const conflict = new Problem('conflict', 'The record changed meanwhile; read it and try again');
    try {
      await this.trail.change(userEvents, context, async (manager) => {
        if (!seen) return manager.insert(IdentityRow, next);
        const { userId, revision } = seen;
        const changes = { ...next, revision: revision + 1 };
        const { affected } = await manager.update(IdentityRow, { userId, revision }, changes);
        if (!affected) throw conflict;
        return manager.insert(PendingShred, pending as PendingShred);
      });
    } catch (error) {
      if (error !== conflict && !isFailure(error, 'duplicate', 'foreign_key')) throw error;
      await this.discard(next, context);
      throw conflict;
    }
    if (pending) await this.eraser.shredOrDefer(pending, context);
  }

  private discard(unused: IdentityRow, context: CallContext): Promise<void> {
    return this.eraser.shredOrDefer(pendingShredOf(unused, context), context);
  }
}
