import { Injectable } from '@nestjs/common';
import { formatTime } from '../../common/base/time';
import { KeysDatabase } from '../../common/database/database';
import { nextTurn } from '../../common/scheduling/next-turn';
import type { AuditItem } from '../audit/audit.dto';
import { isReplacement, windowEndIn } from '../erasure/erasure';
import { ErasureState, THE_ROW } from '../erasure/erasure.entities';
import { Keyring } from '../keyring/keyring';
import { KeyRepository } from '../keys/key-repository';
import type { SubjectErasure, SubjectReads, SubjectRecord } from './activity.dto';
import { EntrySearch } from './entry-search';

const READS = 'decrypt,user.read,user.lookup';
const ERASURES = 'shred,erasure.destroy,expire';
const READS_PER_TURN = 500;

/** All that the store and the trail know of one subject. */
@Injectable()
export class SubjectRecords {
  constructor(
    private readonly database: KeysDatabase,
    private readonly keyring: Keyring,
    private readonly keys: KeyRepository,
    private readonly search: EntrySearch,
  ) {}

  async of(namespace: string, subject: string): Promise<SubjectRecord> {
    const now = Date.now();
    // Keys are counted before the trail is read. One that is destroyed in between is then counted
    // twice; in the other order it would be missed.
    const keys = await this.remainingKeys(this.keyring.hashSubject(namespace, subject), now);
    const erasures = await this.search.many(namespace, { subject, operation: ERASURES });
    const reads = await this.search.many(namespace, { subject, operation: READS });
    return {
      asOf: formatTime(now),
      trailStartsAt: await this.trailStart(namespace),
      isComplete: !erasures.nextCursor && !reads.nextCursor,
      erasure: { ...keys, ...(await this.destroyedKeys(namespace, erasures.items)) },
      reads: await groupReads(reads.items),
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

  /** A destroyed key's row names no subject, so only the trail can tell. */
  private async destroyedKeys(namespace: string, entries: AuditItem[]) {
    const erasures = entries.filter(
      (entry) => entry.outcome === 'ok' && !isReplacement(namespace, entry),
    );
    // A shred with an undo window destroys nothing yet.
    const destructions = erasures.filter(({ target }) => windowEndIn(target) === null);
    // Whether an erasure is final depends on when it was last asked for, if the trail still has that.
    const askedAt = new Map(
      destructions.toReversed().map(({ cipherId, time }) => [cipherId, time]),
    );
    for (const { cipherId, operation, time } of erasures.toReversed())
      if (operation !== 'erasure.destroy' && askedAt.has(cipherId)) askedAt.set(cipherId, time);
    const { finalBefore } = await this.database.manager.findOneByOrFail(ErasureState, THE_ROW);
    const times = [...askedAt.values()].map(Date.parse);
    return {
      destroyedKeys: askedAt.size,
      destroyedAt: destructions[0]?.time ?? null,
      isFinal: times.length > 0 && times.every((time) => time < (finalBefore ?? 0)),
    } satisfies Partial<SubjectErasure>;
  }

  private async trailStart(namespace: string): Promise<string | null> {
    const [row] = await this.database.query<{ time: number | null }[]>(
      `SELECT MIN(time) AS time FROM (
        SELECT MIN(occurred_at) AS time FROM audit_entries WHERE namespace = ?
        UNION ALL SELECT MIN(occurred_at) FROM audit_blocks WHERE namespace = ?
      ) starts`,
      [namespace, namespace],
    );
    return row?.time ? formatTime(row.time) : null;
  }
}

async function groupReads(newestFirst: AuditItem[]): Promise<SubjectReads[]> {
  const groups = new Map<string, { reads: SubjectReads; keys: Set<string> }>();
  for (const [at, entry] of newestFirst.entries()) {
    if (at % READS_PER_TURN === 0) await nextTurn();
    const { client, actor, reason, operation, outcome, cipherId, time } = entry;
    const details = { client, actor, reason, operation, outcome };
    const name = JSON.stringify(details);
    const group = groups.get(name) ?? {
      reads: { ...details, count: 0, keys: 0, cipherId, firstAt: time, lastAt: time },
      keys: new Set<string>(),
    };
    groups.set(name, group);
    const { reads, keys } = group;
    if (cipherId) keys.add(cipherId);
    Object.assign(reads, { count: reads.count + 1, keys: keys.size, firstAt: time });
  }
  return [...groups.values()].map(({ reads }) => reads);
}
