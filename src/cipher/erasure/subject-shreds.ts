import { Injectable } from '@nestjs/common';
import type { EntityManager } from 'typeorm';
import { newCipherId } from '../../crypto/cipher-id';
import type { AuditEvent } from '../audit/audit-event';
import { SharedCommit } from '../commit/shared-commit';
import { KeyRepository, lookupOf } from '../keys/key-repository';
import type { SubjectSelection } from '../keys/subject-key';
import { addErasedUsers } from './erased-users';
import { CHUNK, isSameRequest, type OpenShred, type RestrictionChange } from './erasure';
import { JournalWriter } from './journal/journal-writer';
import { eventsOf, KeyTransitions, type Transition } from './key-transitions';
import { Holds } from './restrictions/holds';
import { openShredsOf, refusalEvent, requestStep, type ShredCall, unknown } from './shred-request';
import { lockWaitingOfSubjects, markApplied } from './shred-tables';

/** What a shred has done to one subject so far. */
export interface SubjectTally {
  subjectHash: Buffer;
  shredded: number;
  hasKeys?: boolean;
  isHeld?: boolean;
  /** Drawn once, so that a transaction that runs twice journals the same closure twice. */
  closureId?: Buffer;
}

const START: Buffer = Buffer.alloc(0);

const hashesOf = (rows: { subjectHash: Buffer }[]) => rows.map(({ subjectHash }) => subjectHash);
const nameOf = (subjectHash: Buffer | null) => subjectHash?.toString('latin1');

/** Shreds all keys of some subjects, a chunk in each transaction. */
@Injectable()
export class SubjectShreds {
  constructor(
    private readonly keys: KeyRepository,
    private readonly commit: SharedCommit,
    private readonly transitions: KeyTransitions,
    private readonly journal: JournalWriter,
  ) {}

  /**
   * Fills in the tallies, and returns the open shreds that are still to be journalled. Holds are
   * checked in the first transaction: a shred that has begun is finished, whatever comes after it.
   */
  async run(call: ShredCall, subjects: SubjectTally[]): Promise<OpenShred[]> {
    const byName = new Map(subjects.map((tally) => [nameOf(tally.subjectHash), tally]));
    const tallyOf = ({ subjectHash }: { subjectHash: Buffer | null }) =>
      byName.get(nameOf(subjectHash)) as SubjectTally;
    const free = () => subjects.filter(({ isHeld }) => !isHeld);
    const { origin, actor, reason, deletedUser, categoryTag } = call;
    let [open, hasBegun] = [[] as OpenShred[], false];
    for (let [after, isFirst] = [START as Buffer | undefined, true]; after; isFirst = false) {
      const start: Buffer = after;
      let transitions: Transition[] = [];
      await this.commit.change(async (manager) => {
        const selection = { hashes: hashesOf(hasBegun ? free() : subjects), categoryTag };
        const chunk = await this.lockChunk(manager, call, selection, start);
        if (!hasBegun)
          await this.markHeld(manager, subjects, categoryTag, (...of) => Holds.lock(...of));
        const events = this.refusals(call, isFirst ? subjects.filter(({ isHeld }) => isHeld) : []);
        after = undefined;
        if (free().length === 0) return events;
        if (isFirst && call.strict && chunk.keys.length === 0) throw unknown('subject');
        // Once the closure is committed, look again for keys that were made at the same moment.
        after = chunk.next ?? (isFirst && call.close ? start : undefined);

        const step = await requestStep(manager, call);
        const keys = chunk.keys.filter((key) => !tallyOf(key).isHeld);
        for (const key of keys) tallyOf(key).hasKeys = true;
        // The subjects themselves come last, for the keys that only another backup may have.
        const last = after ? [] : free();
        const own = this.journal.storage
          ? hashesOf(last).map((id) => ({ id, subjectHash: id }))
          : [];
        const steps = [...keys, ...own].map(({ id, subjectHash }) => ({
          ...step,
          id,
          subjectHash,
        }));
        const closing = isFirst && call.close ? free() : [];
        const restrictions = closing.map((subject) => closureOf(step, subject));
        const users =
          deletedUser && this.journal.storage ? await addErasedUsers(manager, [deletedUser]) : [];
        const alsoJournals = users.map((userId) => ({ kind: 'user', userId }) as const);
        const cause = { ...call, restrictions, alsoJournals, ignoresHolds: true };
        transitions = await this.transitions.apply(manager, steps, cause, chunk.rowOf);
        // What is in the journal stands, also if this transaction has to run again.
        hasBegun ||= this.journal.storage !== undefined;
        open = openShredsOf(call, 'subject', transitions.slice(keys.length));
        await markApplied(manager, open);

        const close = { origin, operation: 'subject.close', outcome: 'ok', actor, reason } as const;
        return [
          ...events,
          ...closing.map(({ subjectHash }) => ({ ...close, subjectHash })),
          ...eventsOf(transitions),
          ...this.refusals(
            call,
            last.filter(({ hasKeys }) => !hasKeys),
          ),
        ];
      });
      hasBegun = true;
      for (const { from, to, key } of transitions)
        if (from === 'live' && to !== 'live') tallyOf(key).shredded += 1;
    }
    return open;
  }

  /** A hold on one category stops the shred of a whole subject only if that has such a key. */
  async markHeld(
    manager: EntityManager,
    subjects: SubjectTally[],
    shreddedTag: Buffer | undefined,
    holdsOn: (manager: EntityManager, hashes: Buffer[]) => Promise<Holds>,
  ): Promise<void> {
    const holds = await holdsOn(manager, hashesOf(subjects));
    for (const subject of subjects) {
      const { subjectHash } = subject;
      subject.isHeld = false;
      for (const { categoryTag } of holds.on(subjectHash))
        subject.isHeld ||=
          !categoryTag ||
          (shreddedTag?.equals(categoryTag) ??
            (await this.keys.hasAnyOf(manager, { hashes: [subjectHash], categoryTag })));
    }
  }

  refusals(
    call: Pick<ShredCall, 'origin' | 'actor' | 'reason' | 'target' | 'isRetried'>,
    subjects: SubjectTally[],
  ): AuditEvent[] {
    return subjects.flatMap(({ subjectHash, isHeld }) =>
      isHeld && call.isRetried
        ? []
        : refusalEvent(call, isHeld ? 'subject_held' : 'key_not_found', { subjectHash }),
    );
  }

  /** Live keys first, then waiting ones from `after`. `next` is where to go on, if any are left. */
  private async lockChunk(
    manager: EntityManager,
    { origin, shreddedAt }: ShredCall,
    subjects: SubjectSelection,
    after: Buffer,
  ) {
    const lockLive = () => this.keys.lockOfSubjects(manager, subjects, CHUNK);
    let live = await lockLive();
    if (live.length === CHUNK) return { keys: live, rowOf: lookupOf(live), next: after };
    const waiting = await lockWaitingOfSubjects(manager, subjects, after, CHUNK);
    // Read again, since an undo may have made a key live between the two reads.
    live = await lockLive();
    const next = live.length === CHUNK ? after : waiting[CHUNK - 1]?.id;
    const others = waiting.filter((shred) => !isSameRequest(shred, { ...origin, shreddedAt }));
    return {
      keys: [...live, ...others],
      rowOf: others.length > 0 ? undefined : lookupOf(live),
      next,
    };
  }
}

function closureOf(
  { namespace, client, requestId, shreddedAt, destroyAt }: Awaited<ReturnType<typeof requestStep>>,
  subject: SubjectTally,
): RestrictionChange {
  const [id, subjectHash] = [(subject.closureId ??= newCipherId()), subject.subjectHash];
  const request = { namespace, client, requestId, placedAt: shreddedAt, destroyAt };
  const ofHolds = { reason: null, category: null, categoryTag: null };
  return { ...request, ...ofHolds, kind: 'closure', id, subjectHash };
}
