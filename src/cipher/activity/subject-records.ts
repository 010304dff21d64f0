import { Injectable } from '@nestjs/common';
import { formatTime } from '../../common/base/time';
import { KeysDatabase } from '../../common/database/database';
import { nextTurn } from '../../common/scheduling/next-turn';
import { valueCountOf } from '../audit/audit-event';
import { toAuditItem } from '../audit/audit-line';
import type { AuditEntry } from '../audit/audit.entities';
import { AuditService } from '../audit/audit.service';
import { ERASING, READING } from '../audit/operation-groups';
import { isReplacement, windowEndIn } from '../erasure/erasure';
import { ErasureState, THE_ROW } from '../erasure/erasure.entities';
import { Restrictions } from '../erasure/restrictions/restrictions';
import { Keyring } from '../keyring/keyring';
import { KeyRepository } from '../keys/key-repository';
import type {
  SubjectErasure,
  SubjectReads,
  SubjectRecord,
  SubjectRecordRequest,
} from './activity.dto';
import { historyOf } from './subject-history';

const READS = [...READING, 'user.read', 'user.lookup'].join();
const HISTORY = [
  ...ERASING,
  ...['erasure.undo', 'hold', 'hold.release', 'subject.close', 'subject.reopen'],
].join();
const READS_PER_TURN = 500;
/** Keys that have expired count as waiting. As of this time, only shredded keys wait. */
const NOTHING_EXPIRED = 0;

/** All that the store and the trail know of one subject. */
@Injectable()
export class SubjectRecords {
  constructor(
    private readonly database: KeysDatabase,
    private readonly keyring: Keyring,
    private readonly keys: KeyRepository,
    private readonly audit: AuditService,
    private readonly restrictions: Restrictions,
  ) {}

  async of(namespace: string, { subject, details }: SubjectRecordRequest): Promise<SubjectRecord> {
    const now = Date.now();
    const subjectHash = this.keyring.hashSubject(namespace, subject);
    const { holds, closedAt } = await this.restrictions.of(subjectHash);
    // A hold on one category covers only sealed values, which never expire.
    const expiryTime = holds.some(({ category }) => category === null) ? NOTHING_EXPIRED : now;
    // Keys are counted before the trail is read. One that is destroyed in between is then counted
    // twice; in the other order it would be missed.
    const keys = await this.remainingKeys(subjectHash, expiryTime);
    const shredded = details ? await this.remainingKeys(subjectHash, NOTHING_EXPIRED) : undefined;
    const events = await this.audit.collect(namespace, { subject, operation: HISTORY });
    const reads = await this.audit.collect(namespace, { subject, operation: READS });
    const history = events.entries.filter((entry) => !isReplacement(namespace, entry));
    const erasures = history.filter(
      ({ operation, outcome }) => outcome === 'ok' && ERASING.includes(operation),
    );
    const { finalBefore } = await this.database.manager.findOneByOrFail(ErasureState, THE_ROW);
    const record = {
      asOf: formatTime(now),
      trailStartsAt: await this.audit.trailStart(namespace),
      isComplete: !events.next && !reads.next,
      erasure: { ...keys, ...destroyedKeys(erasures, finalBefore) },
      reads: await groupReads(reads.entries),
    };
    if (!shredded) return record;
    const asked = erasures.filter(({ operation }) => operation !== 'expire');
    const notYetSwept = Math.max(keys.waitingKeys - shredded.waitingKeys, 0);
    return {
      ...record,
      details: {
        requested: { ...shredded, liveKeys: keys.liveKeys, ...destroyedKeys(asked, finalBefore) },
        expiredKeys: erasures.length - asked.length + notYetSwept,
        holds,
        closedAt,
        history: historyOf(history),
      },
    };
  }

  private async remainingKeys(subjectHash: Buffer, now: number) {
    const rows = await this.database.slowRead((manager) =>
      this.keys.countOfSubject(manager, subjectHash, now),
    );
    const [live, waiting] = ['live', 'waiting'].map((of) => rows.find(({ state }) => state === of));
    return {
      liveKeys: live?.total ?? 0,
      waitingKeys: waiting?.total ?? 0,
      waitingUntil: waiting?.dueAt ? formatTime(waiting.dueAt) : null,
    } satisfies Partial<SubjectErasure>;
  }
}

/** A destroyed key's row names no subject, so only the trail can tell. */
function destroyedKeys(erasures: AuditEntry[], finalBefore: number | null) {
  const keyOf = ({ cipherId }: AuditEntry) => cipherId?.toString('latin1');
  // A shred with an undo window destroys nothing yet.
  const destructions = erasures.filter(({ target }) => windowEndIn(target) === null);
  // Whether an erasure is final depends on when it was last asked for, if the trail still has that.
  const askedAt = new Map(destructions.toReversed().map((one) => [keyOf(one), one.occurredAt]));
  for (const entry of erasures.toReversed())
    if (entry.operation !== 'erasure.destroy' && askedAt.has(keyOf(entry)))
      askedAt.set(keyOf(entry), entry.occurredAt);
  const times = [...askedAt.values()];
  return {
    destroyedKeys: askedAt.size,
    destroyedAt: destructions[0] ? formatTime(destructions[0].occurredAt) : null,
    isFinal: times.length > 0 && times.every((time) => time < (finalBefore ?? 0)),
  } satisfies Partial<SubjectErasure>;
}

async function groupReads(newestFirst: AuditEntry[]): Promise<SubjectReads[]> {
  const groups = new Map<string, { reads: SubjectReads; keys: Set<string> }>();
  for (const [at, entry] of newestFirst.entries()) {
    if (at % READS_PER_TURN === 0) await nextTurn();
    const { client, actor, reason, operation, outcome, cipherId, time } = toAuditItem(entry);
    const details = { client, actor, reason, operation, outcome };
    const name = JSON.stringify(details);
    const group = groups.get(name) ?? {
      reads: { ...details, count: 0, keys: 0, cipherId, firstAt: time, lastAt: time },
      keys: new Set<string>(),
    };
    groups.set(name, group);
    const { reads, keys } = group;
    if (cipherId) keys.add(cipherId);
    const count = reads.count + valueCountOf(entry);
    Object.assign(reads, { count, keys: keys.size, firstAt: time });
  }
  return [...groups.values()].map(({ reads }) => reads);
}
