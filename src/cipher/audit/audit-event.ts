import type { Operation, Outcome } from '../../common/access/operations';
import type { Origin } from '../../common/access/origin';

/** It has no field for a value or an AAD, so neither can reach the trail. */
export interface AuditEvent {
  origin: Origin;
  operation: Operation;
  outcome: Outcome;
  actor?: string;
  reason?: string;
  cipherId?: Buffer;
  subjectHash?: Buffer | null;
  /** What else was acted on: a client, a user id, an index, a key version. */
  target?: string;
}

/** The target of an entry that stands for all of a request's values under one key. */
export function valuesTarget(count: number): string {
  return count === 1 ? '1 value' : `${count} values`;
}

/** How many values an entry stands for. */
export function valueCountOf(entry: { operation: string; target?: string | null }): number {
  if (entry.operation !== 'seal' && entry.operation !== 'open') return 1;
  return parseInt(entry.target ?? '') || 1;
}
