import { Injectable } from '@nestjs/common';
import type { ClientOrigin } from '../../common/access/origin';
import { REPLACED, USER_DELETED } from '../../common/access/user-service-protocol';
import { invalid, Problem } from '../../common/base/errors';
import { KeysDatabase } from '../../common/database/database';
import { parseCipherId } from '../../crypto/cipher-id';
import { SharedCommit } from '../commit/shared-commit';
import { Keyring } from '../keyring/keyring';
import type { CipherId } from '../keys/cipher-id-field';
import { KeyRepository } from '../keys/key-repository';
import { categoryTagOf } from '../keys/subject-key';
import { isReplacement, NOT_A_REPLACEMENT, type OpenShred } from './erasure';
import type { ShredBatchRequest, ShredRequest, UserShredRequest } from './erasure.dto';
import { JournalWriter } from './journal/journal-writer';
import { countShredded, KeyIsHeld, KeyTransitions, type Transition } from './key-transitions';
import { ClosedSubjects } from './restrictions/closed-subjects';
import { Holds, subjectHeld } from './restrictions/holds';
import { isServiceKey } from './service-keys';
import { openShredsOf, refusalEvent, requestStep, type ShredCall, unknown } from './shred-request';
import { markApplied } from './shred-tables';
import { SubjectShreds, type SubjectTally } from './subject-shreds';
import { TrustedClock } from './trusted-clock';

/** With a few keys each, they fill about one transaction. */
const SUBJECTS_AT_ONCE = 125;

/** Takes keys out of use on request: for good, or until their namespace's undo window ends. */
@Injectable()
export class Shredder {
  constructor(
    private readonly database: KeysDatabase,
    private readonly keys: KeyRepository,
    private readonly keyring: Keyring,
    private readonly commit: SharedCommit,
    private readonly transitions: KeyTransitions,
    private readonly subjectShreds: SubjectShreds,
    private readonly closed: ClosedSubjects,
    private readonly journal: JournalWriter,
    private readonly clock: TrustedClock,
  ) {}

  /** Returns the number of keys that decrypted until now. */
  async shred(origin: ClientOrigin, body: ShredRequest): Promise<number> {
    const { cipherIds, subject } = body;
    if (subject && !cipherIds) return this.shredSubject(await this.callOf(origin, body), subject);
    if (subject || !cipherIds)
      throw invalid(
        'cipherIds',
        'or subject must be given, and not both; leave the other field out',
      );
    if (body.category || body.close)
      throw invalid(body.close ? 'close' : 'category', 'needs subject');
    return this.shredIds(await this.callOf(origin, body), cipherIds);
  }

  /** Answers each subject with that number, or with the refusal of a legal hold. */
  async shredBatch(origin: ClientOrigin, body: ShredBatchRequest): Promise<(number | Problem)[]> {
    const tallies = await this.shredSubjects(await this.callOf(origin, body), body.subjects);
    const answered = new Set<SubjectTally>();
    return tallies.map((tally, at) => {
      if (tally.isHeld) return subjectHeld(`subjects[${at}]`);
      return answered.has(tally) ? 0 : (answered.add(tally), tally.shredded);
    });
  }

  /** For the user service: all keys of a deleted user, or those that a change has replaced. */
  shredForUser(origin: ClientOrigin, body: UserShredRequest): Promise<number> {
    const { userId, replacedCipherIds, actor } = body;
    const call = { origin, actor, shreddedAt: this.clock.stamp().time, isRetried: true };
    return replacedCipherIds
      ? this.shredIds({ ...call, reason: REPLACED, skipsJournal: true }, replacedCipherIds)
      : this.shredSubject({ ...call, reason: USER_DELETED, deletedUser: userId }, userId);
  }

  /** For callers that delete their rows first. It records the refusals that a shred would. */
  async areHeld(origin: ClientOrigin, { subjects, actor, reason }: ShredBatchRequest) {
    const tallies = this.talliesOf(origin, subjects);
    await this.database.onPrimary((manager) =>
      this.subjectShreds.markHeld(manager, tallies, undefined, (...of) => Holds.read(...of)),
    );
    const held = [...new Set(tallies)].filter(({ isHeld }) => isHeld);
    await this.commit.append(this.subjectShreds.refusals({ origin, actor, reason }, held));
    return tallies.map(({ isHeld }) => isHeld === true);
  }

  private async callOf(
    origin: ClientOrigin,
    body: Omit<ShredRequest, 'subject'>,
  ): Promise<ShredCall> {
    const { category, close, actor, reason, strict } = body;
    const { namespace } = origin;
    if (category && close) throw invalid('close', 'is for a whole subject; leave category out');
    if (close) await this.closed.announce(namespace);
    const categoryTag = category ? categoryTagOf(this.keyring, namespace, category) : undefined;
    const ofCategory = category && `category ${category}`;
    const target = isReplacement(namespace, { reason }) ? NOT_A_REPLACEMENT : ofCategory;
    const shreddedAt = this.clock.stamp().time;
    return { origin, actor, reason, target, strict, close, categoryTag, shreddedAt };
  }

  private async shredIds(call: ShredCall, cipherIds: CipherId[]): Promise<number> {
    const { namespace } = call.origin;
    const ids = cipherIds.map((id) => parseCipherId(String(id), namespace));
    let transitions: Transition[] = [];
    let open: OpenShred[] = [];
    const change = this.commit.change(async (manager) => {
      const wellFormed = ids.filter((id) => id !== undefined);
      const rowOf = await this.keys.lock(manager, wellFormed);
      ids.forEach((id, at) => {
        const row = id && rowOf(id);
        if (row?.namespace !== namespace) {
          if (call.strict) throw unknown(`cipherIds[${at}]`);
        } else if (isServiceKey(row)) throw serviceKeyRefusal(`cipherIds[${at}]`);
      });
      const step = await requestStep(manager, call);
      const steps = wellFormed.map((id) => ({ ...step, id, subjectHash: null }));
      transitions = await this.transitions.apply(manager, steps, call, rowOf);
      if (this.journal.storage && !call.skipsJournal) {
        // What is in the journal stands, also if this transaction has to run again.
        call.ignoresHolds = true;
        open = openShredsOf(call, 'id', transitions);
        await markApplied(manager, open);
      }
      let next = 0;
      return ids.map((cipherId) => {
        const { event, key } = (cipherId && transitions[next++]) ?? {};
        const outcome = key?.row?.namespace === namespace ? 'key_destroyed' : 'key_not_found';
        return event ?? refusalEvent(call, outcome, { cipherId });
      });
    });
    await change.catch(async (error: unknown) => {
      if (!(error instanceof KeyIsHeld)) throw error;
      const { id: cipherId, subjectHash } = error.key;
      if (!call.isRetried)
        await this.commit.append([refusalEvent(call, 'subject_held', { cipherId, subjectHash })]);
      throw recorded(subjectHeld(`cipherIds[${ids.findIndex((id) => id?.equals(cipherId))}]`));
    });
    await this.finish(open);
    return countShredded(transitions);
  }

  private async shredSubject(call: ShredCall, subject: string): Promise<number> {
    const [tally] = await this.shredSubjects(call, [subject]);
    if (!tally || tally.isHeld) throw recorded(subjectHeld('subject'));
    return tally.shredded;
  }

  private async shredSubjects(call: ShredCall, subjects: string[]): Promise<SubjectTally[]> {
    const tallies = this.talliesOf(call.origin, subjects);
    const open: OpenShred[] = [];
    for (const left = [...new Set(tallies)]; left.length > 0;)
      open.push(...(await this.subjectShreds.run(call, left.splice(0, SUBJECTS_AT_ONCE))));
    await this.finish(open);
    return tallies;
  }

  /** A subject that is named twice has one tally. */
  private talliesOf({ namespace }: ClientOrigin, subjects: string[]): SubjectTally[] {
    const tallies = new Map<string, SubjectTally>();
    // The hash includes the namespace, so it cannot match another's keys.
    for (const subject of subjects)
      tallies.set(subject, {
        subjectHash: this.keyring.hashSubject(namespace, subject),
        shredded: 0,
      });
    return subjects.map((subject) => tallies.get(subject) as SubjectTally);
  }

  /**
   * An open shred is journalled only after its commit. A store that lacks its mark is therefore from
   * before it, and so are all of that store's keys, whatever any clock said.
   */
  private async finish(open: OpenShred[]): Promise<void> {
    await this.database.scrub();
    if (open.length > 0)
      await this.commit.change((manager) => this.journal.append(manager, open).then(() => []));
  }
}

function recorded(problem: Problem): Problem {
  return Object.assign(problem, { recorded: true });
}

function serviceKeyRefusal(field: string): Problem {
  const detail = `${field} has no subject, so it may be the user service's own key; nothing was destroyed`;
  return new Problem('forbidden', detail, { field });
}
