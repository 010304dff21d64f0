import { Injectable } from '@nestjs/common';
import { type EntityManager, IsNull, Not } from 'typeorm';
import type { Operation } from '../../common/access/operations';
import type { Origin } from '../../common/access/origin';
import { LIMITS } from '../../common/base/limits';
import { KeysDatabase } from '../../common/database/database';
import { isFailure } from '../../common/database/database-error';
import type { AuditEvent } from '../audit/audit-event';
import { revocation } from '../clients/client-admin';
import { ClientRow } from '../clients/client.entity';
import { SharedCommit } from '../commit/shared-commit';
import { Namespaces } from '../erasure/namespaces';
import { issuerOfRow, IssuerRow, rowOfIssuer } from '../issuers/issuer';
import { Keyring } from '../keyring/keyring';
import { type Change, describeDifference, plan, type Stored } from './plan';
import type { Setup } from './setup';

export interface ApplyOptions {
  prune: boolean;
  /** How long a replaced token goes on working. */
  graceMs: number;
}

/** Makes the store match a file, in one transaction with the audit entries. It touches no key. */
@Injectable()
export class Applier {
  constructor(
    private readonly database: KeysDatabase,
    private readonly commit: SharedCommit,
    private readonly namespaces: Namespaces,
    private readonly keyring: Keyring,
  ) {}

  async preview(setup: Setup, { prune }: ApplyOptions): Promise<Change[]> {
    return plan(setup, await this.read(this.database.manager), prune);
  }

  async apply(origin: Origin, setup: Setup, options: ApplyOptions): Promise<Change[]> {
    let changes: Change[] = [];
    const attempt = () =>
      this.commit.change(async (manager) => {
        changes = plan(setup, await this.read(manager), options.prune);
        const events = [];
        for (const change of changes)
          events.push(...(await this.write(manager, origin, change, options)));
        return events;
      });
    await attempt().catch((error: unknown) => {
      // Another run made the same row first.
      if (isFailure(error, 'duplicate')) return attempt();
      throw error;
    });
    return changes;
  }

  private async read(manager: EntityManager): Promise<Stored> {
    const order = { name: 'ASC' } as const;
    const issuers = await manager.find(IssuerRow, { order });
    return {
      namespaces: await this.namespaces.list(manager),
      issuers: issuers.map((row) => issuerOfRow(this.keyring.auditKey, row) ?? { name: row.name }),
      clients: await manager.find(ClientRow, { order }),
    };
  }

  private async write(
    manager: EntityManager,
    origin: Origin,
    change: Change,
    { graceMs }: ApplyOptions,
  ): Promise<AuditEvent[]> {
    const { name } = change;
    if (change.kind === 'namespace')
      return [(await this.namespaces.setWithin(manager, origin, name, { ...change.after })).event];
    if (change.kind === 'issuer') {
      const row = change.after && rowOfIssuer(this.keyring.auditKey, change.after);
      if (!row) await manager.delete(IssuerRow, { name });
      else if (change.before) await manager.update(IssuerRow, { name }, row);
      else await manager.insert(IssuerRow, row);
      return [eventOf(change, origin, row ? 'issuer.set' : 'issuer.remove')];
    }
    const { before, after } = change;
    const operation = !before ? 'client.create' : after ? 'client.set' : 'client.revoke';
    if (!before) {
      await manager.delete(ClientRow, { name, revokedAt: Not(IsNull()) });
      await manager.insert(ClientRow, { ...after, createdAt: Date.now() });
    } else {
      const replaced = after?.tokenHash !== before.tokenHash && {
        previousTokenHash: graceMs ? before.tokenHash : null,
        previousTokenExpiresAt: graceMs ? Date.now() + graceMs : null,
      };
      const row = after ? { ...after, ...replaced } : revocation(before);
      await manager.update(ClientRow, { name }, row);
    }
    // A client that moves is in the trail of both namespaces.
    const namespaces = new Set([before, after].flatMap((client) => client?.namespace ?? []));
    return [...namespaces].map((namespace) => eventOf(change, { ...origin, namespace }, operation));
  }
}

function eventOf({ name, differences }: Change, origin: Origin, operation: Operation): AuditEvent {
  const words = Array.from(differences.map(describeDifference).join('; ') || 'no longer declared');
  const reason = words.slice(0, LIMITS.reasonCharacters).join('');
  return { origin, operation, outcome: 'ok', target: name, reason };
}
