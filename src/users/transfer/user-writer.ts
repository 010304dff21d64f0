import { Injectable } from '@nestjs/common';
import pLimit from 'p-limit';
import { isProblem } from '../../common/base/errors';
import { UsersDatabase } from '../../common/database/database';
import type { CallContext } from '../gateway/cipher-gateway';
import { IdentityCipher } from '../identity/identity-cipher';
import type { IdentityRow } from '../identity/identity.entities';
import { UserStore } from '../identity/user-store';
import { newAccount } from '../login/accounts';
import { HASHING_THREADS } from '../login/hashing-queue';
import type { Account, StoredPassword } from '../login/login.entities';
import { importedBcrypt, Passwords } from '../login/passwords';
import { findStored, hasSameMasks } from './stored-users';
import type { RowStatus } from './user-import';
import type { UserRow } from './user-row';

/** Where an import's users go. A batch is stored whole or not at all. */
@Injectable()
export class UserWriter {
  private readonly hashing = pLimit(HASHING_THREADS);

  constructor(
    private readonly database: UsersDatabase,
    private readonly passwords: Passwords,
    private readonly cipher: IdentityCipher,
    private readonly store: UserStore,
  ) {}

  async add(rows: UserRow[], context: CallContext, retries = 3): Promise<RowStatus[]> {
    try {
      const statuses = await this.compare(rows, context);
      const fresh = rows.filter((_, at) => statuses[at] === 'new');
      if (fresh.length > 0) await this.insert(fresh, context);
      return statuses;
    } catch (error) {
      // Someone registered or changed one of these users since the comparison.
      const isRace = isProblem(error, 'username_taken') || isProblem(error, 'key_destroyed');
      if (!isRace || retries === 0) throw error;
      return this.add(rows, context, retries - 1);
    }
  }

  /** Passwords are not compared, as users change them. Under a query password, only masks are. */
  private async compare(rows: UserRow[], context: CallContext): Promise<RowStatus[]> {
    const stored = await findStored(this.database, rows);
    const comparable = stored.filter(
      (identity): identity is IdentityRow => identity?.queryKdf === null,
    );
    const opened = await this.cipher.openMany(comparable, {
      ...context,
      reason: 'compared by an import',
    });
    const plainOf = new Map(comparable.map((identity, at) => [identity, opened[at]]));
    return rows.map((row, at) => {
      const identity = stored[at];
      if (identity === undefined) return 'new';
      const plain = (identity && plainOf.get(identity)) ?? row;
      const isSame =
        hasSameMasks(row, identity) && plain.name === row.name && plain.idcard === row.idcard;
      return isSame ? 'same' : 'different';
    });
  }

  private async insert(rows: UserRow[], context: CallContext): Promise<void> {
    const accounts = await Promise.all(
      rows.map(async (row) => newAccount(row.username, await this.passwordOf(row))),
    );
    const drafts = rows.map(({ name, idcard }, at) => ({
      userId: (accounts[at] as Account).id,
      name,
      idcard,
    }));
    await this.store.insert(accounts, await this.cipher.seal(drafts, context), context);
  }

  private async passwordOf({ password }: UserRow): Promise<StoredPassword> {
    if (typeof password === 'string') return this.hashing(() => this.passwords.hash(password));
    if (password.scheme === 'bcrypt') return importedBcrypt(password.digest);
    return this.hashing(() => this.passwords.wrap(password));
  }
}
