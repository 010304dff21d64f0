import { Injectable } from '@nestjs/common';
import { IsNull, Not } from 'typeorm';
import type { Operation, Origin } from '../audit/audit-event';
import { SharedCommit } from '../audit/shared-commit';
import { KeysDatabase } from '../platform/database/database';
import { isFailure } from '../platform/database/database-error';
import { OperatorError } from '../platform/errors';
import { SCOPES, USERS_NAMESPACE } from './caller';
import { CLIENT, type ClientRow } from './client.entity';
import { checkName } from './name';
import { hashToken, newToken } from './token';

export interface NewClient {
  name: string;
  scopes: string[];
  namespace?: string;
  certificateName?: string;
  rateLimit?: number;
}

@Injectable()
export class ClientAdmin {
  constructor(
    private readonly database: KeysDatabase,
    private readonly commit: SharedCommit,
  ) {}

  /** Returns the token, which is not stored. The name of a revoked client may be used again. */
  async create(origin: Origin, client: NewClient, token = newToken()): Promise<string> {
    const { name, namespace = name, certificateName = null, rateLimit = null } = client;
    checkNewClient(client);
    const scopes = [...new Set(client.scopes)].join(',');
    const row = { name, namespace, scopes, certificateName, rateLimit, createdAt: Date.now() };
    try {
      await this.commit.change(async ({ manager }) => {
        await manager.delete(CLIENT, { name, revokedAt: Not(IsNull()) });
        await manager.insert(CLIENT, { ...row, tokenHash: hashToken(token) });
        return [eventAbout(row, origin, 'client.create')];
      });
    } catch (error) {
      if (!isFailure(error, 'duplicate')) throw error;
      throw new OperatorError(`the client ${name} exists; rotate its token or pick another name`);
    }
    return token;
  }

  list(): Promise<ClientRow[]> {
    return this.database.run(({ manager }) =>
      manager.find<ClientRow>(CLIENT, { order: { name: 'ASC' } }),
    );
  }

  async rotate(origin: Origin, name: string, oldTokenExpiresAt: number): Promise<string> {
    const token = newToken();
    await this.update(origin, 'client.rotate', name, (row) => {
      if (row.revokedAt) throw new OperatorError(`the client ${name} is revoked; create it anew`);
      return {
        tokenHash: hashToken(token),
        previousTokenHash: row.tokenHash,
        previousTokenExpiresAt: oldTokenExpiresAt,
      };
    });
    return token;
  }

  revoke(origin: Origin, name: string): Promise<void> {
    return this.update(origin, 'client.revoke', name, (row) => ({
      tokenHash: null,
      previousTokenHash: null,
      previousTokenExpiresAt: null,
      revokedAt: row.revokedAt ?? Date.now(),
    }));
  }

  private update(
    origin: Origin,
    operation: Operation,
    name: string,
    changes: (row: ClientRow) => Partial<ClientRow>,
  ): Promise<void> {
    checkName(name, 'a client name');
    return this.commit.change(async (session) => {
      await session.select(`SELECT 1 FROM clients WHERE name = ? ${session.forUpdate}`, [name]);
      const row = await session.manager.findOneBy<ClientRow>(CLIENT, { name });
      if (!row) throw new OperatorError(`there is no client ${name}; see "fieldkey client list"`);
      await session.manager.update(CLIENT, { name }, changes(row));
      return [eventAbout(row, origin, operation)];
    });
  }
}

function eventAbout(
  { name, namespace }: Pick<ClientRow, 'name' | 'namespace'>,
  origin: Origin,
  operation: Operation,
) {
  return { origin: { ...origin, namespace }, operation, outcome: 'ok' as const, target: name };
}

function checkNewClient({ name, namespace, scopes, certificateName }: NewClient): void {
  checkName(name, 'a client name');
  checkName(namespace ?? name, 'a namespace');
  if (namespace === undefined && name === USERS_NAMESPACE)
    throw new OperatorError(
      `the namespace "${USERS_NAMESPACE}" holds the user module's keys; pick another name, or grant it with --namespace ${USERS_NAMESPACE}`,
    );
  if (scopes.length === 0 || !scopes.every((scope) => SCOPES.some((known) => known === scope)))
    throw new OperatorError(`a scope is missing or unknown; choose from ${SCOPES.join(', ')}`);
  if (certificateName !== undefined && !/^\w[\x20-\x7e]{0,254}$/.test(certificateName))
    throw new OperatorError(
      'the certificate name is not valid; give its common name or a DNS name',
    );
}
