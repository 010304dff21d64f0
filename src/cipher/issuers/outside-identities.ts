import { Injectable } from '@nestjs/common';
import { LRUCache } from 'lru-cache';
import { randomBytes } from 'node:crypto';
import type { ClientCaller } from '../../common/access/caller';
import { hashToken, kindOfToken, ROLE_TOKEN_PREFIX } from '../../common/access/token';
import { LIMITS } from '../../common/base/limits';
import { Logger } from '../../common/observability/logger';
import { gcmOpen, gcmSeal, IV_BYTES } from '../../crypto/aes-gcm';
import { keyedHash } from '../../crypto/keyed-hash';
import { ClientDirectory } from '../clients/client-directory';
import { SharedCommit } from '../commit/shared-commit';
import { Keyring } from '../keyring/keyring';
import { brief, JwtVerifier, Refusal, type Verified } from './jwt-verifier';

const NO_AAD = Buffer.alloc(0);

/** A JWT that stands for a client. */
export interface Match {
  jwt: string;
  bearer: Verified;
  client: ClientCaller;
}

/**
 * Finds the client that an issuer's JWT stands for. A login gives a role token, which is the JWT and
 * a client's name, encrypted. So a login needs no storage, and ends whenever its JWT stops counting.
 */
@Injectable()
export class OutsideIdentities {
  private roleKey?: Buffer;
  /** By the token's hash. Each holds for one version of the clients, which is about a second. */
  private readonly recent = new LRUCache<string, Omit<Match, 'jwt'> & { version: number }>({
    max: 5000,
  });

  constructor(
    private readonly verifier: JwtVerifier,
    private readonly clients: ClientDirectory,
    private readonly keyring: Keyring,
    private readonly commit: SharedCommit,
    private readonly logger: Logger,
  ) {}

  async authenticate(token: string, requestId: string): Promise<ClientCaller | undefined> {
    const kind = kindOfToken(token);
    if (kind !== 'jwt' && kind !== 'role') return undefined;
    const [hash, { version }] = [hashToken(token), this.clients];
    const known = this.recent.get(hash);
    if (known && known.version === version && this.verifier.stillCounts(known.bearer))
      return known.client;
    try {
      const [jwt, role] = kind === 'role' ? this.openRoleToken(token) : [token];
      const { bearer, client } = await this.matchOne(jwt, role);
      if (version !== undefined) this.recent.set(hash, { bearer, client, version });
      return client;
    } catch (error) {
      return this.logRefusal(error, requestId);
    }
  }

  /** The clients that it stands for, of those that are `wanted`. Rejects with a `Refusal`. */
  async matchAll(jwt: string, wanted: (client: ClientCaller) => boolean): Promise<Match[]> {
    const bearer = await this.verifier.verify(jwt);
    const clients = await this.clients.identifiedAs(bearer, wanted);
    const { expiresAt } = bearer;
    return clients.map((client) => ({ jwt, bearer, client: { ...client, expiresAt } }));
  }

  /** Without a role, two clients that match are refused: a guess might pick the wrong namespace. */
  async matchOne(jwt: string, role?: string): Promise<Match> {
    const matches = await this.matchAll(jwt, ({ name }) => name === (role ?? name));
    if (matches[0] && matches.length === 1) return matches[0];
    const { issuer, claims } = await this.verifier.verify(jwt);
    const facts = { issuer, sub: brief(claims.sub) };
    if (matches.length > 1) {
      const clients = matches.map(({ client }) => client.name);
      throw new Refusal('it matches more than one client', { ...facts, clients });
    }
    const cause = role ? 'no client of this name has its identity' : 'no client has its identity';
    throw new Refusal(cause, facts);
  }

  /** Records the login, and returns a role token. */
  async logIn({ jwt, bearer, client }: Match, requestId: string): Promise<string> {
    const who = Array.from(`${bearer.issuer}:${brief(bearer.claims.sub)}`);
    const actor = who.slice(0, LIMITS.actorCharacters).join('').toWellFormed();
    const origin = { client: client.name, namespace: client.namespace, requestId, actor };
    await this.commit.append([{ origin, operation: 'client.login', outcome: 'ok' }]);
    const iv = randomBytes(IV_BYTES);
    const sealed = gcmSeal(this.key(), iv, Buffer.from(`${jwt} ${client.name}`), NO_AAD);
    return ROLE_TOKEN_PREFIX + Buffer.concat([iv, sealed]).toString('base64url');
  }

  /** Throws any other error again. */
  logRefusal(error: unknown, requestId: string): undefined {
    if (!(error instanceof Refusal)) throw error;
    this.logger.warn({ requestId, cause: error.message, ...error.facts }, 'a JWT was refused');
    return undefined;
  }

  private openRoleToken(token: string): [jwt: string, role: string] {
    const text = token.slice(ROLE_TOKEN_PREFIX.length);
    const bytes = Buffer.from(text, 'base64url');
    const plain =
      bytes.toString('base64url') === text &&
      gcmOpen(this.key(), bytes.subarray(0, IV_BYTES), bytes.subarray(IV_BYTES), NO_AAD);
    if (!plain) throw new Refusal('no login to this store gave this token');
    const [both, at] = [plain.toString(), plain.toString().lastIndexOf(' ')];
    return [both.slice(0, at), both.slice(at + 1)];
  }

  private key(): Buffer {
    return (this.roleKey ??= keyedHash(this.keyring.auditKey, ['role-token']));
  }
}
