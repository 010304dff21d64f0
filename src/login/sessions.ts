import { Injectable } from '@nestjs/common';
import { JwtService } from '@nestjs/jwt';
import { randomUUID } from 'node:crypto';
import type { UserCaller } from '../access/caller';
import { Settings } from '../platform/config/settings';
import { UsersDatabase } from '../platform/database/database';
import { SECOND } from '../platform/time';
import type { AccessToken } from './login.dto';
import { type Account, SESSION } from './login.entities';
import { ServiceSecrets } from './service-secrets';

const ALGORITHM = 'HS256';
const ISSUER = 'fieldkey';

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
    private readonly database: UsersDatabase,
    private readonly secrets: ServiceSecrets,
  ) {}

  async start({ id: userId, sessionEpoch: epoch }: Account): Promise<AccessToken> {
    const expiresIn = this.settings.sessionSeconds;
    const secret = await this.signingKey();
    const session = { id: randomUUID(), userId, epoch, expiresAt: Date.now() + expiresIn * SECOND };
    await this.database.transaction(({ manager }) => manager.insert(SESSION, session));
    const claims: Claims = { sub: userId, jti: session.id };
    const options = { secret, algorithm: ALGORITHM, issuer: ISSUER, expiresIn } as const;
    return { accessToken: this.jwt.sign(claims, options), expiresIn };
  }

  async identify(token: string): Promise<UserCaller | undefined> {
    const claims = /^[\w-]+\.[\w-]+\.[\w-]+$/.test(token) && (await this.verify(token));
    if (!claims) return undefined;
    const [account] = await this.database.run((session) =>
      session.select<Pick<Account, 'username' | 'role'>>(
        `SELECT username, role FROM sessions
        JOIN accounts ON accounts.id = sessions.user_id AND session_epoch = sessions.epoch
        WHERE sessions.id = ? AND user_id = ?`,
        [claims.jti, claims.sub],
      ),
    );
    if (!account) return undefined;
    const isAdmin = account.role === 'admin';
    return { kind: 'user', id: claims.sub, name: account.username, isAdmin, sessionId: claims.jti };
  }

  async end(id: string): Promise<void> {
    await this.database.run(({ manager }) => manager.delete(SESSION, { id }));
  }

  private async verify(token: string): Promise<Claims | undefined> {
    const secret = await this.signingKey();
    try {
      return this.jwt.verify<Claims>(token, { secret, algorithms: [ALGORITHM], issuer: ISSUER });
    } catch {
      return undefined;
    }
  }

  private async signingKey(): Promise<Buffer> {
    return (await this.secrets.get('jwt')).export();
  }
}
