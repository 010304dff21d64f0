import { Injectable } from '@nestjs/common';
import { randomBytes } from 'node:crypto';
import type { EntityManager } from 'typeorm';
import type { ClientOrigin } from '../../common/access/origin';
import { REPLACED, USER_DELETED } from '../../common/access/user-service-protocol';
import { invalid, Problem } from '../../common/base/errors';
import { KeysDatabase } from '../../common/database/database';
import { parseCipherId } from '../../crypto/cipher-id';
import type { AuditEvent } from '../audit/audit-event';
import { SharedCommit } from '../commit/shared-commit';
import { Keyring } from '../keyring/keyring';
import type { CipherId } from '../keys/cipher-id-field';
import { KeyRepository } from '../keys/key-repository';
import { categoryTagOf } from '../keys/subject-key';
import { addErasedUsers } from './erased-users';
import {
  CHUNK,
  idsOf,
  isReplacement,
  isSameRequest,
  NOT_A_REPLACEMENT,
  type OpenShred,
} from './erasure';
import type { ShredRequest, UserShredRequest } from './erasure.dto';
import { AppliedShred } from './erasure.entities';
import { JournalWriter } from './journal/journal-writer';
import {
  type Cause,
  countShredded,
  eventsOf,
  KeyTransitions,
  type Transition,
} from './key-transitions';
import { undoWindowOf } from './namespaces';
import { isServiceKey } from './service-keys';
import { lockWaitingOfSubjects } from './shred-tables';
import { TrustedClock } from './trusted-clock';

interface Request extends Cause {
  origin: ClientOrigin;
  /** Taken once, so that a transaction that runs twice journals the same shred twice. */
  shreddedAt: number;
  strict?: boolean;
  categoryTag?: Buffer;
  /** The deletion of this user is journalled with the shred. */
  deletedUser?: string;
}

/** Takes keys out of use on request: for good, or until their namespace's undo window ends. */
@Injectable()
export class Shredder {
  constructor(
    private readonly database: KeysDatabase,
    private readonly keys: KeyRepository,
    private readonly keyring: Keyring,
    private readonly commit: SharedCommit,
    private readonly transitions: KeyTransitions,
    private readonly journal: JournalWriter,
    private readonly clock: TrustedClock,
  ) {}

  /** Returns the number of keys that decrypted until now. */
  async shred(origin: ClientOrigin, body: ShredRequest): Promise<number> {
    const { cipherIds, subject, category, actor, reason, strict } = body;
    if (category && !subject) throw invalid('category', 'needs subject');
    const categoryTag = category
      ? categoryTagOf(this.keyring, origin.namespace, category)
      : undefined;
    const target = isReplacement(origin.namespace, { reason }) ? NOT_A_REPLACEMENT : undefined;
    const request = { origin, actor, reason, target, strict, shreddedAt: this.clock.stamp().time };
    if (cipherIds && !subject) return this.shredIds(request, cipherIds);
    if (subject && !cipherIds) return this.shredSubject({ ...request, categoryTag }, subject);
    throw invalid('cipherIds', 'or subject must be given, and not both; leave the other field out');
  }

  /** For the user service: all keys of a deleted user, or those that a change has replaced. */
  shredForUser(origin: ClientOrigin, body: UserShredRequest): Promise<number> {
    const { userId, replacedCipherIds, actor } = body;
    const request = { origin, actor, shreddedAt: this.clock.stamp().time };
    return replacedCipherIds
      ? this.shredIds({ ...request, reason: REPLACED, skipsJournal: true }, replacedCipherIds)
      : this.shredSubject({ ...request, reason: USER_DELETED, deletedUser: userId }, userId);
  }

  private async shredIds(request: Request, cipherIds: CipherId[]): Promise<number> {
    const { namespace } = request.origin;
    const ids = cipherIds.map((id) => parseCipherId(String(id), namespace));
    let transitions: Transition[] = [];
    let open: OpenShred[] = [];
    await this.commit.change(async (manager) => {
      const wellFormed = ids.filter((id) => id !== undefined);
      const rowOf = await this.keys.lock(manager, wellFormed);
      ids.forEach((id, at) => {
        const row = id && rowOf(id);
        if (row?.namespace !== namespace) {
          if (request.strict) throw unknown(`cipherIds[${at}]`);
        } else if (isServiceKey(row)) throw serviceKeyRefusal(`cipherIds[${at}]`);
      });
      const stepFor = await this.stepsOf(manager, request);
      const steps = wellFormed.map((id) => stepFor(id, null));
      transitions = await this.transitions.apply(manager, steps, request, rowOf);
      open = await this.noteOpen(manager, request, 'id', transitions);
      let next = 0;
      return ids.map((cipherId) => {
        const { event, key } = (cipherId && transitions[next++]) ?? {};
        const outcome = key?.row?.namespace === namespace ? 'key_destroyed' : 'key_not_found';
        return event ?? { ...refusal(request, outcome), cipherId };
      });
    });
    await this.finish(open);
    return countShredded(transitions);
  }

  private async shredSubject(request: Request, subject: string): Promise<number> {
    // The hash includes the namespace, so it cannot match another's keys.
    const subjectHash = this.keyring.hashSubject(request.origin.namespace, subject);
    let [shredded, isKnown] = [0, false];
    let open: OpenShred[] = [];
    for (let after: Buffer | undefined = Buffer.alloc(0); after;) {
      const start: Buffer = after;
      let transitions: Transition[] = [];
      await this.commit.change(async (manager) => {
        const { deletedUser } = request;
        const userIds =
          deletedUser && this.journal.storage ? await addErasedUsers(manager, [deletedUser]) : [];
        const { ids, next } = await this.lockNextOfSubject(manager, request, subjectHash, start);
        const isUnknown = !isKnown && ids.length === 0;
        if (isUnknown && request.strict) throw unknown('subject');
        after = next;
        const stepFor = await this.stepsOf(manager, request);
        // The subject itself comes last, for the keys that only another backup may have.
        const steps = [...ids, ...(next || !this.journal.storage ? [] : [subjectHash])];
        transitions = await this.transitions.apply(
          manager,
          steps.map((id) => stepFor(id, subjectHash)),
          { ...request, alsoJournals: userIds.map((userId) => ({ kind: 'user', userId })) },
        );
        open = await this.noteOpen(manager, request, 'subject', transitions.slice(ids.length));
        if (isUnknown) return [{ ...refusal(request, 'key_not_found'), subjectHash }];
        return eventsOf(transitions);
      });
      shredded += countShredded(transitions);
      isKnown = true;
    }
    await this.finish(open);
    return shredded;
  }

  /** Live keys first, then waiting ones from `after`. `next` is where to go on, if any are left. */
  private async lockNextOfSubject(
    manager: EntityManager,
    { origin, shreddedAt, categoryTag }: Request,
    subjectHash: Buffer,
    after: Buffer,
  ) {
    const subjects = { hashes: [subjectHash], categoryTag };
    const lockLive = () => this.keys.lockOfSubjects(manager, subjects, CHUNK);
    let live = await lockLive();
    if (live.length === CHUNK) return { ids: idsOf(live), next: after };
    const waiting = await lockWaitingOfSubjects(manager, subjects, after, CHUNK);
    // Read again, since an undo may have made a key live between the two reads.
    live = await lockLive();
    const next = waiting[CHUNK - 1]?.id ?? (live.length === CHUNK ? after : undefined);
    const others = waiting.filter((shred) => !isSameRequest(shred, { ...origin, shreddedAt }));
    return { ids: idsOf([...live, ...others]), next };
  }

  private async stepsOf(manager: EntityManager, { origin, shreddedAt }: Request) {
    const { namespace, client, requestId } = origin;
    const windowMs = await undoWindowOf(manager, namespace);
    const destroyAt = windowMs > 0 ? shreddedAt + windowMs : null;
    const shred = { kind: 'request', namespace, client, requestId, shreddedAt, destroyAt } as const;
    return (id: Buffer, subjectHash: Buffer | null) => ({ ...shred, id, subjectHash });
  }

  /** The requests that met no key. This store is marked as having applied them. */
  private async noteOpen(
    manager: EntityManager,
    { origin: { namespace, client, requestId }, shreddedAt, skipsJournal, categoryTag }: Request,
    kind: OpenShred['kind'],
    transitions: Transition[],
  ): Promise<OpenShred[]> {
    if (!this.journal.storage || skipsJournal) return [];
    const open = transitions.flatMap(({ key: { id }, event, destroyAt }) => {
      if (event || destroyAt === undefined) return [];
      const own = { id, subjectHash: kind === 'subject' ? id : null, nonce: randomBytes(16) };
      return { ...own, kind, namespace, client, requestId, shreddedAt, destroyAt, categoryTag };
    });
    const marks = open.map(({ nonce }) => ({ nonce }));
    if (marks.length > 0) await manager.insert(AppliedShred, marks);
    return open;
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

function refusal({ origin, actor, reason, target }: Request, outcome: AuditEvent['outcome']) {
  return { origin, operation: 'shred', outcome, actor, reason, target } as const;
}

function unknown(field: string): Problem {
  return new Problem('key_not_found', `${field} names no key; nothing was destroyed`, { field });
}

function serviceKeyRefusal(field: string): Problem {
  const detail = `${field} has no subject, so it may be the user service's own key; nothing was destroyed`;
  return new Problem('forbidden', detail, { field });
}
