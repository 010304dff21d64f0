import type { AuditEntry } from '../audit/audit.entities';
import { READING } from '../audit/operation-groups';
import { isReplacement } from '../erasure/erasure';

export const KINDS = ['reads', 'writes', 'refusals', 'erasures', 'other'] as const;

export type Kind = (typeof KINDS)[number];

/** Each entry is of exactly one kind. The end of an undo window is no second erasure. */
export function kindOf(
  namespace: string,
  entry: Pick<AuditEntry, 'operation' | 'outcome' | 'reason' | 'target'>,
): Kind {
  const { operation, outcome } = entry;
  if (outcome !== 'ok') return 'refusals';
  if (READING.includes(operation)) return 'reads';
  if (operation === 'encrypt' || operation === 'seal') return 'writes';
  if (operation === 'expire') return 'erasures';
  return operation === 'shred' && !isReplacement(namespace, entry) ? 'erasures' : 'other';
}
