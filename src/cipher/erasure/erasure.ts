import { USERS_NAMESPACE } from '../../common/access/caller';
import { REPLACED } from '../../common/access/user-service-protocol';
import { formatTime } from '../../common/base/time';
import type { AuditEvent } from '../audit/audit-event';
import type { AuditEntry } from '../audit/audit.entities';
import type { Restriction } from './restrictions/restriction.entities';

// What must outlast a restore. The journal yields all of these. An audit export yields no open
// shreds and no restrictions.

export interface Shred {
  id: Buffer;
  namespace: string;
  subjectHash: Buffer | null;
  client: string;
  requestId: string;
  shreddedAt: number;
  /** The end of the undo window, or null for none. It also tells two shreds of one id apart. */
  destroyAt: number | null;
}

/** The shred of a key that the store had. */
export interface KeyShred extends Shred {
  kind: 'shred';
}

/**
 * A shred of a subject, whose hash is then its `id`, or of an id that the store had no key for.
 * Another backup may hold keys that it covers. A store applies it once, and remembers its nonce.
 */
export interface OpenShred extends Shred {
  kind: 'subject' | 'id';
  nonce: Buffer;
  /** For the shred of one category of a subject. */
  categoryTag?: Buffer;
}

export interface Undo {
  kind: 'undo';
  id: Buffer;
  destroyAt: number;
}

export interface UserDeletion {
  kind: 'user';
  userId: string;
}

/** The release of a hold, or the reopening of a subject. */
export interface Lift extends Pick<Restriction, 'id' | 'subjectHash'> {
  kind: 'lift';
}

export type RestrictionChange = Restriction | Lift;

export type Erasure = KeyShred | OpenShred | Undo | UserDeletion | RestrictionChange;

export function isRestrictionChange(erasure: Erasure): erasure is RestrictionChange {
  return ['hold', 'closure', 'lift'].includes(erasure.kind);
}

/** Keys per transaction. It is small, since every other commit waits meanwhile. */
export const CHUNK = 500;

export function nameOfShred({ id, destroyAt }: Pick<Shred, 'id' | 'destroyAt'>): string {
  return `${id.toString('hex')}/${destroyAt}`;
}

type RequestName = Pick<Shred, 'client' | 'requestId' | 'shreddedAt'>;

export function isSameRequest(a: RequestName, b: RequestName): boolean {
  return a.shreddedAt === b.shreddedAt && a.requestId === b.requestId && a.client === b.client;
}

export function idsOf(rows: { id: Buffer }[]): Buffer[] {
  return rows.map(({ id }) => id);
}

const WINDOW = 'undo window until ';

/** How the trail names a window, in the entries of a shred and of its undo. */
export function windowTarget(destroyAt: number | null): AuditEvent['target'] {
  return destroyAt === null ? undefined : WINDOW + formatTime(destroyAt);
}

export function windowEndIn(target: string | null): number | null {
  return target?.startsWith(WINDOW) ? Date.parse(target.slice(WINDOW.length)) : null;
}

/** The target of an erasure whose caller happened to give the reason of a replacement. */
export const NOT_A_REPLACEMENT = 'erased, not replaced';

/** The restored row of a changed user needs its former keys, so their shred is not repeated. */
export function isReplacement(
  namespace: string | null,
  { reason, target }: { reason?: string | null; target?: string | null },
): boolean {
  return namespace === USERS_NAMESPACE && reason === REPLACED && target !== NOT_A_REPLACEMENT;
}

/** For an entry of a user's subject: whether it shows that their keys are gone. */
export function provesDeletion(
  entry: Pick<AuditEntry, 'reason' | 'target'> & { operation: string; outcome: string },
): boolean {
  if (entry.operation !== 'shred' || isReplacement(USERS_NAMESPACE, entry)) return false;
  // An admin has no keys to find, and neither has a deletion that is tried again.
  return ['ok', 'key_not_found'].includes(entry.outcome);
}

/** What an entry of the trail did to a key, if that must outlast a restore. */
export function keyErasureIn(entry: AuditEntry): KeyShred | Undo | undefined {
  const { operation, cipherId: id, namespace, subjectHash, client, requestId } = entry;
  if (entry.outcome !== 'ok' || !id || namespace === null) return undefined;
  const destroyAt = windowEndIn(entry.target);
  if (operation === 'erasure.undo' && destroyAt !== null) return { kind: 'undo', id, destroyAt };
  if (operation !== 'shred' && operation !== 'erasure.destroy') return undefined;
  if (isReplacement(namespace, entry)) return undefined;
  const shreddedAt = entry.occurredAt;
  return { kind: 'shred', id, namespace, subjectHash, client, requestId, shreddedAt, destroyAt };
}
