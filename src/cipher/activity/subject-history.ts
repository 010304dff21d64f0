import { formatTime } from '../../common/base/time';
import type { AuditEntry } from '../audit/audit.entities';
import { windowEndIn } from '../erasure/erasure';
import type { SubjectEvent } from './activity.dto';

/** The service does these by itself, a batch at a time. */
const UNASKED = ['expire', 'erasure.destroy'];

/** Joins the entries of each request into one event. Both are newest first. */
export function historyOf(entries: AuditEntry[]): SubjectEvent[] {
  const shredOf = ({ cipherId, target }: AuditEntry) => `${cipherId?.toString('hex')} ${target}`;
  const undone = new Set(
    entries.filter(({ operation }) => operation === 'erasure.undo').map(shredOf),
  );
  const events: SubjectEvent[] = [];
  let previous: string | undefined;
  for (const entry of entries) {
    const { operation, outcome, client, actor, reason, target, requestId } = entry;
    const window = windowEndIn(target) === null ? target : 'window';
    const request = UNASKED.includes(operation) ? null : requestId;
    const name = JSON.stringify([operation, outcome, client, actor, reason, window, request]);
    if (name !== previous) {
      const words = { operation, outcome, client, actor, reason, target };
      events.push({ time: formatTime(entry.occurredAt), ...words, keys: 0, undoneKeys: 0 });
    }
    previous = name;
    const event = events.at(-1) as SubjectEvent;
    if (!entry.cipherId) continue;
    event.keys++;
    if (operation === 'shred' && undone.has(shredOf(entry))) event.undoneKeys++;
  }
  return events;
}
