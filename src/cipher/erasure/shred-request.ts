import type { EntityManager } from 'typeorm';
import type { ClientOrigin } from '../../common/access/origin';
import { Problem } from '../../common/base/errors';
import { drawRandom } from '../../crypto/random';
import type { AuditEvent } from '../audit/audit-event';
import type { OpenShred } from './erasure';
import type { Cause, Transition } from './key-transitions';
import { undoWindowOf } from './namespaces';

/** What the transactions of one shred share. */
export interface ShredCall extends Cause {
  origin: ClientOrigin;
  /** Taken once, so that a transaction that runs twice journals the same shred twice. */
  shreddedAt: number;
  strict?: boolean;
  close?: boolean;
  categoryTag?: Buffer;
  /** The caller repeats it until no hold refuses it, so that refusal is not recorded each time. */
  isRetried?: boolean;
  /** The deletion of this user is journalled with the shred. */
  deletedUser?: string;
}

/** The call as a step, apart from its key. The window is read in the shred's own transaction. */
export async function requestStep(manager: EntityManager, { origin, shreddedAt }: ShredCall) {
  const { namespace, client, requestId } = origin;
  const windowMs = await undoWindowOf(manager, namespace);
  const destroyAt = windowMs > 0 ? shreddedAt + windowMs : null;
  return { kind: 'request', namespace, client, requestId, shreddedAt, destroyAt } as const;
}

/** The requests that met no key. */
export function openShredsOf(
  { origin: { namespace, client, requestId }, shreddedAt, categoryTag }: ShredCall,
  kind: OpenShred['kind'],
  transitions: Transition[],
): OpenShred[] {
  return transitions.flatMap(({ key: { id }, event, destroyAt }) => {
    if (event || destroyAt === undefined) return [];
    const [subjectHash, nonce] = [kind === 'subject' ? id : null, drawRandom(16)];
    return {
      id,
      subjectHash,
      nonce,
      kind,
      namespace,
      client,
      requestId,
      shreddedAt,
      destroyAt,
      categoryTag,
    };
  });
}

export function refusalEvent(
  { origin, actor, reason, target }: Cause,
  outcome: AuditEvent['outcome'],
  about: Pick<AuditEvent, 'cipherId' | 'subjectHash'>,
): AuditEvent {
  return { origin, operation: 'shred', outcome, actor, reason, target, ...about };
}

export function unknown(field: string): Problem {
  return new Problem('key_not_found', `${field} names no key; nothing was destroyed`, { field });
}
