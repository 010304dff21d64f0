import { Injectable } from '@nestjs/common';
import { describeUser, type UserCaller } from '../../common/access/caller';
import { invalid, Problem } from '../../common/base/errors';
import { UsersDatabase } from '../../common/database/database';
import { type CallContext, CipherGateway } from '../gateway/cipher-gateway';
import { CallerBudgets } from '../trail/caller-budgets';
import { UserTrail } from '../trail/user-trail';
import { Accounts, setPassword } from './accounts';
import { FailedLogins } from './failed-logins';
import { type LockoutTarget, Lockout, lockoutOf } from './lockout';
import type { AccessToken, LoginRequest, PasswordRequest } from './login.dto';
import type { Account } from './login.entities';
import { checkNewPassword, Passwords } from './passwords';
import { Sessions } from './sessions';
import { usernameKey } from './username';

@Injectable()
export class LoginService {
  constructor(
    private readonly accounts: Accounts,
    private readonly passwords: Passwords,
    private readonly lockout: Lockout,
    private readonly sessions: Sessions,
    private readonly gateway: CipherGateway,
    private readonly database: UsersDatabase,
    private readonly trail: UserTrail,
    private readonly failures: FailedLogins,
    private readonly budgets: CallerBudgets,
  ) {}

  async login({ username, password }: LoginRequest, context: CallContext): Promise<AccessToken> {
    const account = await this.authenticate(username, password, context);
    if (!account) throw new Problem('unauthenticated', 'Wrong username or password');
    const upgraded = await this.passwords.upgrade(password, account);
    if (upgraded) await this.accounts.rehash(account, upgraded);
    const passwordSetBy = await this.accounts.passwordSetBy(account);
    const actor = describeUser({ name: account.username, passwordSetBy });
    const token = await this.sessions.start(account);
    await this.trail.record(
      { operation: 'user.login', users: [account.id] },
      { ...context, actor },
    );
    return token;
  }

  /** For actions that a stolen session must not allow. Wrong tries count as failed logins. */
  async confirmPassword(
    userId: string,
    password: string,
    field: string,
    context: CallContext,
  ): Promise<Account> {
    const { username } = await this.accounts.get(userId);
    const account = await this.authenticate(username, password, context);
    if (account?.id !== userId) throw new Problem('forbidden', `${field} is wrong`, { field });
    return account;
  }

  async changeOwnPassword(
    userId: string,
    request: PasswordRequest,
    context: CallContext,
  ): Promise<void> {
    const { currentPassword, newPassword } = request;
    if (currentPassword === undefined) throw invalid('currentPassword', 'is required');
    checkNewPassword(newPassword, 'newPassword');
    const account = await this.confirmPassword(userId, currentPassword, 'currentPassword', context);
    // A change ends the trail's note that an admin knows the password.
    const wasReset = (await this.accounts.passwordSetBy(account)) !== undefined;
    if (wasReset && (await this.passwords.verify(newPassword, account)))
      throw invalid('newPassword', 'must differ from the password that an admin set');
    const password = await this.passwords.hash(newPassword);
    await this.trail.change(
      [{ operation: 'user.password-change', users: [userId] }],
      context,
      (manager) => setPassword(manager, account, password),
    );
  }

  async resetPassword(
    userId: string,
    newPassword: string,
    admin: UserCaller,
    context: CallContext,
  ): Promise<void> {
    const account = await this.accounts.get(userId);
    // Or one admin could read records under another's name.
    if (account.role === 'admin')
      throw new Problem('forbidden', `An admin's password is reset with "fieldkey admin reset"`);
    checkNewPassword(newPassword, 'newPassword');
    // A reset opens that user's record to the admin, and must be no way around their budget.
    await this.budgets.spend(admin, 'user.password-reset', context);
    await this.overridePassword(account, newPassword, context, admin.name);
  }

  async overridePassword(
    account: Account,
    newPassword: string,
    context: CallContext,
    admin?: string,
  ): Promise<void> {
    const password = await this.passwords.hash(newPassword);
    // Recorded first: whoever sets a password can log in as its owner.
    const event = { operation: 'user.password-reset', outcome: 'ok', subject: account.id } as const;
    await this.gateway.record({ ...event, target: account.id }, context);
    await this.database.atomically((manager) => setPassword(manager, account, password, admin));
    await this.lockout.clear(passwordOf(account.username));
  }

  private async authenticate(
    username: string,
    password: string,
    context: CallContext,
  ): Promise<Account | undefined> {
    let [account, isLocked] = [null as Account | null, false];
    const check = async () => {
      account = await this.accounts.findByUsername(username);
      const isRight = await this.passwords.verify(password, account);
      return account && isRight ? account : undefined;
    };
    const found = await this.lockout.attempt(passwordOf(username), check, () => (isLocked = true));
    if (found || !account) return found;
    // A logged-in caller's refusal is recorded under its own route.
    if (!context.actor)
      this.failures.record(
        { operation: 'user.login', outcome: 'unauthenticated', users: [account.id] },
        context,
      );
    if (isLocked) this.failures.record(lockoutOf('password', account.id), context);
    return undefined;
  }
}

// By name and not by id, so that an unknown username is locked like any other.
function passwordOf(username: string): LockoutTarget {
  return ['password', usernameKey(username).toString()];
}
