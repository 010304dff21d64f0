import { LRUCache } from 'lru-cache';
import { hash } from 'node:crypto';
import type { AuditEntry } from './audit.entities';

// An index row is tag (5) ‖ time (6), and nothing else. A tag is so short that two things may
// share it, so a search checks each entry that it is led to.

const TAG_BYTES = 5;
const TIME_BYTES = 6;
const ROW_BYTES = TAG_BYTES + TIME_BYTES;
export const LAST_TIME = 2 ** (8 * TIME_BYTES) - 1;

const tailOf = (bytes: Buffer) => bytes.readUIntBE(bytes.length - TAG_BYTES, TAG_BYTES);

/** The last bytes of a UUIDv7's timestamp. New keys of one batch share it, and so need few rows. */
const creationTimeOf = (cipherId: Buffer) => cipherId.readUIntBE(1, TAG_BYTES);

export function tagsOfSubject(subjectHash: Buffer): number[] {
  return [tailOf(subjectHash)];
}

export function tagsOfKey(cipherId: Buffer): number[] {
  return [tailOf(cipherId), creationTimeOf(cipherId)];
}

function isOfNewKey({ operation, occurredAt }: AuditEntry, cipherId: Buffer): boolean {
  if (operation !== 'seal' && operation !== 'lease') return operation === 'encrypt';
  return occurredAt - cipherId.readUIntBE(0, TIME_BYTES) < 1000;
}

/** The rows that lead to these entries, which are of one block. */
export function indexRowsOf(run: AuditEntry[]): Buffer[] {
  const [first] = run;
  // No search reaches an entry without a namespace.
  if (!first?.namespace) return [];
  const tags = new Set<number>();
  for (const entry of run) {
    const { cipherId, subjectHash } = entry;
    if (cipherId)
      tags.add(isOfNewKey(entry, cipherId) ? creationTimeOf(cipherId) : tailOf(cipherId));
    if (subjectHash) tags.add(tailOf(subjectHash));
  }
  return indexRows(first.namespace, [...tags], first.occurredAt);
}

/** Added to each tag, to keep one namespace's rows out of another's searches. */
const shifts = new LRUCache<string, number>({
  max: 1000,
  memoMethod: (namespace) => parseInt(hash('sha256', namespace).slice(0, 2 * TAG_BYTES), 16),
});

export function indexRows(namespace: string, tags: number[], time: number): Buffer[] {
  const shift = shifts.memo(namespace);
  return tags.map((tag) => {
    const row = Buffer.allocUnsafe(ROW_BYTES);
    row.writeUIntBE((tag + shift) % 2 ** (8 * TAG_BYTES), 0, TAG_BYTES);
    row.writeUIntBE(Math.min(Math.max(time, 0), LAST_TIME), TAG_BYTES, TIME_BYTES);
    return row;
  });
}

export function timeOf(row: Buffer): number {
  return row.readUIntBE(TAG_BYTES, TIME_BYTES);
}

export function distinct(rows: Buffer[], without: Buffer[] = []): Buffer[] {
  const byHex = new Map(rows.map((row) => [row.toString('hex'), row]));
  for (const row of without) byHex.delete(row.toString('hex'));
  return [...byHex.values()];
}
