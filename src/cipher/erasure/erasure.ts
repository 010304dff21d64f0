import { REPLACED, USER_DELETED } from '../../common/access/user-service-protocol';
import type { AuditEvent } from '../audit/audit-event';
import type { AuditEntry } from '../audit/audit.entities';
import { USERS_NAMESPACE } from '../../common/access/caller';
import { formatTime } from '../../common/base/time';

// What must outlast a restore. The journal and an audit export both yield these.

export interface KeyShred {
  kind: 'shred';
  id: Buffer;
  namespace: string;
  client: string;
  requestId: string;
  shreddedAt: number;
  /** The end of the undo window, or null for none. It also tells two shreds of one key apart. */
  destroyAt: number | null;
}

export interface KeyUndo {
  kind: 'undo';
  id: Buffer;
  destroyAt: number;
}

export interface UserDeletion {
  kind: 'user';
  userId: string;
}

export type Erasure = KeyShred | KeyUndo | UserDeletion;

/** Keys per transaction: other commits wait for it. */
export const CHUNK = 500;

/**
 * Ids from here on are of keys imported from Vault (this mark) or a table (the next), and hold no
 * time. As the start of a UUIDv7 it is a date past the year 10000, so the kinds cannot meet.
 */
export const FIRST_IMPORTED_ID = Buffer.of(0xfe);

const WINDOW = 'undo window until ';

/** How the trail names a window, in the entries of a shred and of its undo. */
export function windowTarget(destroyAt: number | null): AuditEvent['target'] {
  return destroyAt === null ? undefined : WINDOW + formatTime(destroyAt);
}

/** The restored row of a changed user needs its former keys, so their shred is not repeated. */
export function isReplacement(namespace: string | null, reason?: string | null): boolean {
  return namespace === USERS_NAMESPACE && reason === REPLACED;
}

/** For a `shred` entry of a user: the cipher service's own word that their keys are gone. */
export function provesDeletion(shred: Pick<AuditEntry, 'reason' | 'outcome'>): boolean {
  // An admin has no keys to find, and neither has a deletion that is tried again.
  return shred.reason === USER_DELETED && ['ok', 'key_not_found'].includes(shred.outcome);
}

/** What an entry of the trail did to a key, if that must outlast a restore. */
export function keyErasureIn(entry: AuditEntry): KeyShred | KeyUndo | undefined {
  const { operation, cipherId: id, namespace, client, requestId, target } = entry;
  if (entry.outcome !== 'ok' || !id || namespace === null) return undefined;
  const destroyAt = target?.startsWith(WINDOW) ? Date.parse(target.slice(WINDOW.length)) : null;
  if (operation === 'erasure.undo' && destroyAt !== null) return { kind: 'undo', id, destroyAt };
  if (operation !== 'shred' && operation !== 'erasure.destroy') return undefined;
  if (isReplacement(namespace, entry.reason)) return undefined;
  return {
    kind: 'shred',
    id,
    namespace,
    client,
    requestId,
    shreddedAt: entry.occurredAt,
    destroyAt,
  };
}
