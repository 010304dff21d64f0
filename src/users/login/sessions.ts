import { Injectable } from '@nestjs/common';
import { JwtService } from '@nestjs/jwt';
import { InjectRepository } from '@nestjs/typeorm';
import { randomUUID } from 'node:crypto';
import { Repository } from 'typeorm';
import type { UserCaller } from '../../common/access/caller';
import { kindOfToken, LOGIN_ALGORITHM, LOGIN_ISSUER } from '../../common/access/token';
import { SECOND } from '../../common/base/time';
import { Settings } from '../../common/config/settings';
import type { CallContext } from '../gateway/cipher-gateway';
import { UserTrail } from '../trail/user-trail';
import type { AccessToken } from './login.dto';
import { Account, PasswordReset, SessionRow } from './login.entities';
import { ServiceSecrets } from './service-secrets';

interface Claims {
  sub: string;
  jti: string;
}

/** A token counts only while its session is in the database, so it can be ended at once. */
@Injectable()
export class Sessions {
  private readonly jwt = new JwtService();

  constructor(
    private readonly settings: Settings,
    @InjectRepository(SessionRow, 'users') private readonly sessions: Repository<SessionRow>,
    private readonly secrets: ServiceSecrets,
    private readonly trail: UserTrail,
  ) {}

  async start({ id: userId, sessionEpoch: epoch }: Account): Promise<AccessToken> {
    const expiresIn = this.settings.sessionSeconds;
    const secret = await this.signingKey();
    const session = { id: randomUUID(), userId, epoch, expiresAt: Date.now() + expiresIn * SECOND };
    await this.sessions.insert(session);
    const claims: Claims = { sub: userId, jti: session.id };
    const options = {
      secret,
      algorithm: LOGIN_ALGORITHM,
      issuer: LOGIN_ISSUER,
      expiresIn,
    } as const;
    return { accessToken: this.jwt.sign(claims, options), expiresIn };
  }

  async identify(token: string): Promise<UserCaller | undefined> {
    const claims = kindOfToken(token) === 'login' && (await this.verify(token));
    if (!claims) return undefined;
    const account = await this.sessions
      .createQueryBuilder('login')
      .innerJoin(
        Account,
        'account',
        'account.id = login.userId AND account.sessionEpoch = login.epoch',
      )
      .leftJoin(PasswordReset, 'reset', 'reset.userId = login.userId AND reset.epoch = login.epoch')
      .select('account.username', 'name')
      .addSelect('account.role', 'role')
      .addSelect('reset.admin', 'passwordSetBy')
      .where({ id: claims.jti, userId: claims.sub })
      .getRawOne<Pick<UserCaller, 'name' | 'passwordSetBy'> & Pick<Account, 'role'>>();
    if (!account) return undefined;
    const { role, ...names } = account;
    return {
      kind: 'user',
      id: claims.sub,
      ...names,
      isAdmin: role === 'admin',
      sessionId: claims.jti,
    };
  }

  end({ id, sessionId }: UserCaller, context: CallContext): Promise<void> {
    return this.trail.change([{ operation: 'user.logout', users: [id] }], context, (manager) =>
      manager.delete(SessionRow, { id: sessionId }),
    );
  }

  private async verify(token: string): Promise<Claims | undefined> {
    const secret = await this.signingKey();
    try {
      return this.jwt.verify<Claims>(token, {
        secret,
        algorithms: [LOGIN_ALGORITHM],
        issuer: LOGIN_ISSUER,
      });
    } catch {
      return undefined;
    }
  }

  private async signingKey(): Promise<Buffer> {
    return (await this.secrets.get('jwt')).export();
  }
}
