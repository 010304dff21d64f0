import { Injectable } from '@nestjs/common';
import { v7 as uuidV7 } from 'uuid';
import { UsersDatabase } from '../platform/database/database';
import { Problem } from '../platform/errors';
import { type Account, ACCOUNT, type StoredPassword } from './login.entities';
import { noSuchUser } from './user-id';
import { usernameKey } from './username';

export function newAccount(username: string, password: StoredPassword): Account {
  const fresh = { id: uuidV7(), role: 'user', sessionEpoch: 0, createdAt: Date.now() } as const;
  return { ...fresh, username, usernameKey: usernameKey(username), ...password };
}

export function usernameTaken(): Problem {
  return new Problem('username_taken', 'This username is taken', { field: 'username' });
}

@Injectable()
export class Accounts {
  constructor(private readonly database: UsersDatabase) {}

  findByUsername(username: string): Promise<Account | null> {
    return this.database.run(({ manager }) =>
      manager.findOneBy<Account>(ACCOUNT, { usernameKey: usernameKey(username) }),
    );
  }

  async get(id: string): Promise<Account> {
    const account = await this.database.run(({ manager }) =>
      manager.findOneBy<Account>(ACCOUNT, { id }),
    );
    if (!account) throw noSuchUser();
    return account;
  }

  admins(): Promise<Account[]> {
    return this.database.run(({ manager }) =>
      manager.find<Account>(ACCOUNT, { where: { role: 'admin' }, order: { usernameKey: 'ASC' } }),
    );
  }

  async insert(account: Account): Promise<void> {
    await this.database.transaction(({ manager }) => manager.insert(ACCOUNT, account));
  }

  /** Changes the password or the role, and ends every session. */
  async change(seen: Account, changes: Partial<Account>): Promise<void> {
    const { id, sessionEpoch } = seen;
    const { affected } = await this.database.transaction(({ manager }) =>
      manager.update(ACCOUNT, { id, sessionEpoch }, { ...changes, sessionEpoch: sessionEpoch + 1 }),
    );
    if (affected !== 1) throw new Problem('conflict', 'The account changed meanwhile; try again');
  }

  /** Does nothing if the password was changed after `seen` was read. */
  async rehash({ id, passwordHash }: Account, password: StoredPassword): Promise<void> {
    await this.database.run(({ manager }) =>
      manager.update(ACCOUNT, { id, passwordHash }, password),
    );
  }
}
