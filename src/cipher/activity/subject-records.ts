import { Injectable } from '@nestjs/common';
import { formatTime } from '../../common/base/time';
import { KeysDatabase } from '../../common/database/database';
import type { AuditItem } from '../audit/audit.dto';
import { isReplacement, windowEndIn } from '../erasure/erasure';
import { ErasureState, THE_ROW } from '../erasure/erasure.entities';
import { Keyring } from '../keyring/keyring';
import { KeyRepository } from '../keys/key-repository';
import type { SubjectErasure, SubjectReads, SubjectRecord } from './activity.dto';
import { EntrySearch } from './entry-search';

const READS = 'decrypt,user.read,user.lookup';
const ENDINGS = 'shred,erasure.destroy,expire';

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
    // Before the trail: a key that is destroyed in between then shows twice, and never not at all.
    const keys = await this.remainingKeys(this.keyring.hashSubject(namespace, subject), now);
    const endings = await this.search.many(namespace, { subject, operation: ENDINGS });
    const reads = await this.search.many(namespace, { subject, operation: READS });
    return {
      asOf: formatTime(now),
      trailStartsAt: await this.trailStart(namespace),
      isComplete: !endings.nextCursor && !reads.nextCursor,
      erasure: { ...keys, ...(await this.destroyedKeys(namespace, endings.items)) },
      reads: groupReads(reads.items),
    };
  }

  private async remainingKeys(subjectHash: Buffer, now: number) {
    const rows = await this.keys.countOfSubject(this.database.manager, subjectHash, now);
    const [live, waiting] = ['live', 'waiting'].map((of) => rows.find(({ state }) => state === of));
    return {
      liveKeys: live?.total ?? 0,
      waitingKeys: waiting?.total ?? 0,
      waitingUntil: waiting?.dueAt ? formatTime(waiting.dueAt) : null,
    } satisfies Partial<SubjectErasure>;
  }

  /** A destroyed key's row names no subject, so only the trail can tell. */
  private async destroyedKeys(namespace: string, endings: AuditItem[]) {
    const erasures = endings.filter(
      (entry) => entry.outcome === 'ok' && !isReplacement(namespace, entry),
    );
    // A shred that names a window only starts it.
    const destructions = erasures.filter(({ target }) => windowEndIn(target) === null);
    // Finality goes by when a key's erasure was last asked for, if the trail still has that.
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

function groupReads(newestFirst: AuditItem[]): SubjectReads[] {
  const groups = new Map<string, { reads: SubjectReads; keys: Set<string> }>();
  for (const { client, actor, reason, operation, outcome, cipherId, time } of newestFirst) {
    const words = { client, actor, reason, operation, outcome };
    const name = JSON.stringify(words);
    const first = { ...words, count: 0, keys: 0, cipherId, firstAt: time, lastAt: time };
    const { reads, keys } = groups.get(name) ?? { reads: first, keys: new Set<string>() };
    if (cipherId) keys.add(cipherId);
    groups.set(name, {
      reads: { ...reads, count: reads.count + 1, keys: keys.size, firstAt: time },
      keys,
    });
  }
  return [...groups.values()].map(({ reads }) => reads);
}
