import { Injectable, type OnModuleInit } from '@nestjs/common';
import type { EntityManager } from 'typeorm';
import { USERS_NAMESPACE } from '../../common/access/caller';
import { checkName } from '../../common/access/name';
import type { Origin } from '../../common/access/origin';
import { invalid, OperatorError } from '../../common/base/errors';
import { DAY, type DurationLimit, SECOND } from '../../common/base/time';
import { KeysDatabase } from '../../common/database/database';
import type { AuditEvent } from '../audit/audit-event';
import { ClientRow } from '../clients/client.entity';
import { SharedCommit } from '../commit/shared-commit';
import { LeaseTime, NamespaceRow } from './erasure.entities';
import { BLANK_SUBJECT, isServiceSecret } from './service-keys';

export interface Namespace {
  name: string;
  undoWindowSeconds: number;
  requireSubject: boolean;
  /** How long a client may keep a leased key. Missing if a key serves one call. */
  leaseSeconds?: number;
}

export const MAX_LEASE_SECONDS = 15 * 60;

export const UNDO_WINDOW: DurationLimit = {
  maxMs: 90 * DAY,
  form: '0, or up to 90 days with a unit, as in 7d, 12h, 30m or 45s',
};

export const LEASE_TIME: DurationLimit = {
  maxMs: MAX_LEASE_SECONDS * SECOND,
  form: '0, or up to 15 minutes with a unit, as in 30s or 5m',
};

export const NAMESPACE_REFRESH_MS = SECOND;

export function checkUndoWindow(name: string, seconds?: number): void {
  if (name === USERS_NAMESPACE && seconds)
    throw new OperatorError(
      `the namespace ${name} can have no undo window: a deleted user's rows are gone, so their keys would bring nothing back`,
    );
}

/** Read in the shred's own transaction, so a new window holds on every instance at once. */
export async function undoWindowOf(manager: EntityManager, name: string): Promise<number> {
  return (await manager.findOneBy(NamespaceRow, { name }))?.undoWindowMs ?? 0;
}

/** What the operator has set for each namespace. No token can change it. */
@Injectable()
export class Namespaces implements OnModuleInit {
  private needingSubject = new Set<string>();

  constructor(
    private readonly database: KeysDatabase,
    private readonly commit: SharedCommit,
  ) {}

  onModuleInit(): Promise<void> {
    return this.refresh();
  }

  async refresh(): Promise<void> {
    const rows = await this.database.manager.findBy(NamespaceRow, { requiresSubject: 1 });
    this.needingSubject = new Set(rows.map(({ name }) => name));
  }

  /** Read for each lease, so that a shorter time holds on every instance at once. */
  async leaseSecondsOf(name: string): Promise<number> {
    const sql = 'SELECT seconds FROM lease_times WHERE name = ?';
    return (await this.database.query<LeaseTime[]>(sql, [name]))[0]?.seconds ?? 0;
  }

  /** The subject to file a value under when it came without one, if that is allowed. */
  fallbackSubject(namespace: string, path: string, aad?: string): string | undefined {
    if (isServiceSecret(namespace, aad)) return undefined;
    if (this.needingSubject.has(namespace))
      throw invalid(
        `${path}subject`,
        'is required in this namespace, so that the value can be erased by it',
      );
    return namespace === USERS_NAMESPACE ? BLANK_SUBJECT : undefined;
  }

  async set(origin: Origin, name: string, changes: Partial<Namespace>): Promise<Namespace> {
    let result = describe(name);
    await this.commit.change(async (manager) => {
      const { namespace, event } = await this.setWithin(manager, origin, name, changes);
      result = namespace;
      return [event];
    });
    return result;
  }

  /** As part of a larger change, which must record the event. */
  async setWithin(
    manager: EntityManager,
    origin: Origin,
    name: string,
    changes: Partial<Namespace>,
  ): Promise<{ namespace: Namespace; event: AuditEvent }> {
    checkName(name, 'a namespace');
    checkUndoWindow(name, changes.undoWindowSeconds);
    const { leaseSeconds } = changes;
    if (leaseSeconds && leaseSeconds > MAX_LEASE_SECONDS)
      throw new OperatorError(`a lease time may be at most ${MAX_LEASE_SECONDS / 60} minutes`);
    const before = describe(name, await manager.findOneBy(NamespaceRow, { name }));
    const { undoWindowSeconds = before.undoWindowSeconds } = changes;
    const { requireSubject = before.requireSubject } = changes;
    const row = {
      name,
      undoWindowMs: undoWindowSeconds * SECOND,
      requiresSubject: Number(requireSubject),
    };
    await manager.upsert(NamespaceRow, row, ['name']);
    if (leaseSeconds) await manager.upsert(LeaseTime, { name, seconds: leaseSeconds }, ['name']);
    if (leaseSeconds === 0) await manager.delete(LeaseTime, { name });
    const lease = leaseSeconds === undefined ? '' : `, lease time ${leaseSeconds} s`;
    const target = `undo window ${undoWindowSeconds} s, subject ${requireSubject ? 'required' : 'optional'}${lease}`;
    return {
      namespace: describe(name, row, await manager.findOneBy(LeaseTime, { name })),
      event: {
        origin: { ...origin, namespace: name },
        operation: 'namespace.set',
        outcome: 'ok',
        target,
      },
    };
  }

  /** Those that have settings or clients. */
  async list(manager = this.database.manager): Promise<(Namespace & { clients: string[] })[]> {
    const rows = await manager.find(NamespaceRow);
    const leases = await manager.find(LeaseTime);
    const clients = await manager.find(ClientRow, { order: { name: 'ASC' } });
    const names = [...rows.map(({ name }) => name), ...clients.map(({ namespace }) => namespace)];
    return [...new Set(names)].sort().map((name) => ({
      ...describe(
        name,
        rows.find((row) => row.name === name),
        leases.find((row) => row.name === name),
      ),
      clients: clients
        .filter(({ namespace, revokedAt }) => namespace === name && revokedAt === null)
        .map((client) => client.name),
    }));
  }
}

function describe(name: string, row?: NamespaceRow | null, lease?: LeaseTime | null): Namespace {
  const undoWindowSeconds = (row?.undoWindowMs ?? 0) / SECOND;
  const requireSubject = row?.requiresSubject === 1;
  return { name, undoWindowSeconds, requireSubject, ...(lease && { leaseSeconds: lease.seconds }) };
}
