import { Injectable } from '@nestjs/common';
import type { CallContext } from '../gateway/cipher-gateway';
import { usernameTaken } from '../login/accounts';
import { type Account, ACCOUNT } from '../login/login.entities';
import { noSuchUser } from '../login/user-id';
import { UsersDatabase } from '../platform/database/database';
import { isFailure } from '../platform/database/database-error';
import { Problem } from '../platform/errors';
import { Eraser, shredOfKeys } from './eraser';
import { IDENTITY, type IdentityRow, PENDING_SHRED, type PendingShred } from './users.entities';

/**
 * Writes rows whose keys are already committed. Keys are shredded only when the row is known not
 * to be stored: after any other failure it may be, and a key without a ciphertext is harmless.
 */
@Injectable()
export class UserStore {
  constructor(
    private readonly database: UsersDatabase,
    private readonly eraser: Eraser,
  ) {}

  /** Null for an account without a record, such as an admin's. */
  identityOf(userId: string): Promise<IdentityRow | null> {
    return this.database.run(async ({ manager }) => {
      const row = await manager.findOneBy<IdentityRow>(IDENTITY, { userId });
      if (!row && !(await manager.existsBy(ACCOUNT, { id: userId }))) throw noSuchUser();
      return row;
    });
  }

  /** All or none. */
  async insert(
    accounts: Account[],
    identities: IdentityRow[],
    context: CallContext,
  ): Promise<void> {
    try {
      await this.database.transaction(async ({ manager }) => {
        await manager.insert(ACCOUNT, accounts);
        await manager.insert(IDENTITY, identities);
      });
    } catch (error) {
      if (!isFailure(error, 'duplicate')) throw error;
      for (const row of identities) await this.discard(row, context);
      throw usernameTaken();
    }
  }

  /** Replaces exactly the revision that was read, and shreds its keys. */
  async replace(seen: IdentityRow | null, next: IdentityRow, context: CallContext): Promise<void> {
    const debt = seen && shredOfKeys(seen, context);
    const isStored = await this.database
      .transaction(async ({ manager }) => {
        if (!seen) return manager.insert(IDENTITY, next).then(() => true);
        const { userId, revision } = seen;
        const changes = { ...next, revision: revision + 1 };
        if (!(await manager.update(IDENTITY, { userId, revision }, changes)).affected) return false;
        await manager.insert(PENDING_SHRED, debt as PendingShred);
        return true;
      })
      .catch((error: unknown) => {
        if (isFailure(error, 'duplicate', 'foreign_key')) return false;
        throw error;
      });
    if (!isStored) {
      await this.discard(next, context);
      throw new Problem('conflict', 'The record changed meanwhile; read it and try again');
    }
    if (debt) await this.eraser.payOrDefer(debt, context);
  }

  private discard(unused: IdentityRow, context: CallContext): Promise<void> {
    return this.eraser.payOrDefer(shredOfKeys(unused, context), context);
  }
}
