import { Injectable } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import { IsNull, Not, Repository } from 'typeorm';
import { SCOPES, USERS_NAMESPACE } from '../../common/access/caller';
import { checkName } from '../../common/access/name';
import type { Operation } from '../../common/access/operations';
import type { Origin } from '../../common/access/origin';
import { hashToken, newToken } from '../../common/access/token';
import { OperatorError } from '../../common/base/errors';
import { LIMITS } from '../../common/base/limits';
import { DAY, SECOND } from '../../common/base/time';
import { isFailure } from '../../common/database/database-error';
import { SharedCommit } from '../commit/shared-commit';
import { KeyRepository } from '../keys/key-repository';
import { ClientRow } from './client.entity';

/** Null lifts a limit. */
export type ClientLimits = Partial<Pick<ClientRow, 'rateLimit' | 'readsPerHour' | 'categories'>>;

export const MAX_RATE_LIMIT = 1_000_000;
export const MAX_GRACE_SECONDS = (30 * DAY) / SECOND;
const MAX_CATEGORIES_LENGTH = 1000;

export interface NewClient extends ClientLimits {
  name: string;
  scopes: string[];
  namespace?: string;
  certificateName?: string;
}

@Injectable()
export class ClientAdmin {
  constructor(
    @InjectRepository(ClientRow, 'keys') private readonly clients: Repository<ClientRow>,
    private readonly keys: KeyRepository,
    private readonly commit: SharedCommit,
  ) {}

  /** Returns the token, which is not stored. The name of a revoked client may be used again. */
  async create(origin: Origin, client: NewClient, token = newToken()): Promise<string> {
    const { name, namespace = name, certificateName = null } = client;
    const limits = {
      rateLimit: client.rateLimit ?? null,
      readsPerHour: client.readsPerHour ?? null,
      categories: client.categories ?? null,
    };
    checkNewClient(client);
    const scopes = [...new Set(client.scopes)].join(',');
    const row = { name, namespace, scopes, certificateName, ...limits, createdAt: Date.now() };
    try {
      await this.commit.change(async (manager) => {
        await manager.delete(ClientRow, { name, revokedAt: Not(IsNull()) });
        await manager.insert(ClientRow, { ...row, tokenHash: hashToken(token) });
        return [eventAbout(row, origin, 'client.create')];
      });
    } catch (error) {
      if (!isFailure(error, 'duplicate')) throw error;
      throw new OperatorError(`the client ${name} exists; rotate its token or pick another name`);
    }
    return token;
  }

  list(): Promise<ClientRow[]> {
    return this.clients.find({ order: { name: 'ASC' } });
  }

  /** Checks keys too: they remain after their client is gone, and an import needs no client. */
  async isNamespaceInUse(namespace: string): Promise<boolean> {
    if (await this.clients.existsBy({ namespace })) return true;
    return this.keys.hasAnyIn(namespace);
  }

  set(origin: Origin, name: string, limits: ClientLimits, scopes?: string[]): Promise<ClientRow> {
    checkCategories(limits.categories?.split(','));
    if (scopes) checkScopes(scopes);
    const changes = { ...(scopes && { scopes: [...new Set(scopes)].join(',') }), ...limits };
    const words = Object.entries(changes).map(([setting, value]) => `${setting} ${value ?? 'off'}`);
    return this.update(
      origin,
      { operation: 'client.set', reason: words.join(', ').slice(0, LIMITS.reasonCharacters) },
      name,
      (row) => {
        assertActive(row);
        return changes;
      },
    );
  }

  async rotate(origin: Origin, name: string, oldTokenExpiresAt: number): Promise<string> {
    const token = newToken();
    await this.update(origin, { operation: 'client.rotate' }, name, (row) => {
      assertActive(row);
      return {
        tokenHash: hashToken(token),
        previousTokenHash: row.tokenHash,
        previousTokenExpiresAt: oldTokenExpiresAt,
      };
    });
    return token;
  }

  async revoke(origin: Origin, name: string): Promise<void> {
    await this.update(origin, { operation: 'client.revoke' }, name, revocation);
  }

  private async update(
    origin: Origin,
    { operation, reason }: { operation: Operation; reason?: string },
    name: string,
    changes: (row: ClientRow) => Partial<ClientRow>,
  ): Promise<ClientRow> {
    checkName(name, 'a client name');
    let updated!: ClientRow;
    await this.commit.change(async (manager) => {
      // An update that changes nothing locks the row on every database.
      await manager.update(ClientRow, { name }, { name });
      const row = await manager.findOneBy(ClientRow, { name });
      if (!row) throw new OperatorError(`there is no client ${name}; see "fieldkey client list"`);
      updated = { ...row, ...changes(row) };
      await manager.update(ClientRow, { name }, updated);
      return [{ ...eventAbout(row, origin, operation), reason }];
    });
    return updated;
  }
}

function assertActive({ name, revokedAt }: ClientRow): void {
  if (revokedAt) throw new OperatorError(`the client ${name} is revoked; create it anew`);
}

function eventAbout(
  { name, namespace }: Pick<ClientRow, 'name' | 'namespace'>,
  origin: Origin,
  operation: Operation,
) {
  return { origin: { ...origin, namespace }, operation, outcome: 'ok' as const, target: name };
}

/** What makes a row that of a revoked client. */
export function revocation({ revokedAt }: ClientRow): Partial<ClientRow> {
  return {
    tokenHash: null,
    previousTokenHash: null,
    previousTokenExpiresAt: null,
    identity: null,
    revokedAt: revokedAt ?? Date.now(),
  };
}

export function checkCategories(categories: string[] = []): void {
  for (const category of categories) checkName(category, 'a category');
  if (categories.join(',').length > MAX_CATEGORIES_LENGTH)
    throw new OperatorError(`the categories may have ${MAX_CATEGORIES_LENGTH} characters in all`);
}

export function checkScopes(scopes: string[]): void {
  if (scopes.length === 0 || !scopes.every((scope) => SCOPES.some((known) => known === scope)))
    throw new OperatorError(`a scope is missing or unknown; choose from ${SCOPES.join(', ')}`);
}

export function checkCertificateName(name: string): void {
  if (!/^\w[\x20-\x7e]{0,254}$/.test(name))
    throw new OperatorError(
      'the certificate name is not valid; give its common name or a DNS name',
    );
}

function checkNewClient({ name, namespace, scopes, certificateName, categories }: NewClient): void {
  checkName(name, 'a client name');
  checkName(namespace ?? name, 'a namespace');
  if (namespace === undefined && name === USERS_NAMESPACE)
    throw new OperatorError(
      `the namespace "${USERS_NAMESPACE}" holds the user module's keys; pick another name, or grant it with --namespace ${USERS_NAMESPACE}`,
    );
  checkScopes(scopes);
  if (certificateName !== undefined) checkCertificateName(certificateName);
  checkCategories(categories?.split(','));
}
