import { Injectable } from '@nestjs/common';
import { type EntityManager, In } from 'typeorm';
import { USERS_NAMESPACE } from '../../common/access/caller';
import type { Origin } from '../../common/access/origin';
import { KeysDatabase } from '../../common/database/database';
import { timeOfId } from '../../crypto/cipher-id';
import { SharedCommit } from '../commit/shared-commit';
import { Keyring } from '../keyring/keyring';
import { KeyRepository } from '../keys/key-repository';
import { isOfCategory } from '../keys/subject-key';
import { addErasedUsers } from './erased-users';
import { CHUNK, type Erasure, idsOf, type KeyShred, nameOfShred, type OpenShred } from './erasure';
import {
  isRestrictionChange,
  type RestrictionChange,
  type Undo,
  type UserDeletion,
} from './erasure';
import { AppliedShred } from './erasure.entities';
import type { Step } from './key-erasure';
import { type Cause, countShredded, eventsOf, KeyTransitions } from './key-transitions';
import { lockUndone } from './shred-tables';

export interface ReplaySource {
  read(): AsyncIterable<Erasure>;
  /** Otherwise what is replayed is also added to the journal. */
  isJournal: boolean;
  /** The store cannot have made a key since the open shreds that it lacks. */
  predatesShreds?: boolean;
}

const REPLAYED = 'replayed after a restore';

/**
 * Brings a store up to a list of erasures, from the journal or from an export. The list may be in any
 * order, and may repeat itself or what the store has.
 */
@Injectable()
export class Replayer {
  constructor(
    private readonly database: KeysDatabase,
    private readonly keys: KeyRepository,
    private readonly keyring: Keyring,
    private readonly commit: SharedCommit,
    private readonly transitions: KeyTransitions,
  ) {}

  /** Reads the list up to three times. Returns the number of keys that no longer decrypt. */
  async replay(origin: Origin, source: ReplaySource): Promise<number> {
    const cause = { origin, reason: REPLAYED, ignoresHolds: true };
    let shredded = 0;
    const flush = async <Kind extends Erasure>(
      chunk: Kind[],
      stepsOf: (manager: EntityManager, chunk: Kind[]) => Step[] | Promise<Step[]>,
    ) => {
      if (chunk.length === 0) return;
      const known = { ...cause, skipsJournal: true, alsoJournals: source.isJournal ? [] : chunk };
      shredded += await this.take(known, (manager) => stepsOf(manager, chunk));
    };
    const asSteps = (_: EntityManager, chunk: Step[]) => chunk;
    const eraseUsers = (manager: EntityManager, users: UserDeletion[]) =>
      this.stepsForUsers(manager, origin, users);

    const undos = new Map<string, Undo>();
    const restrictions: RestrictionChange[] = [];
    const restrict = () =>
      this.take({ ...cause, skipsJournal: true, restrictions: restrictions.splice(0) }, () => []);
    let hasOpenShreds = false;
    for await (const erasure of source.read()) {
      if (isRestrictionChange(erasure) && restrictions.push(erasure) === CHUNK) await restrict();
      if (erasure.kind === 'undo') undos.set(nameOfShred(erasure), erasure);
      hasOpenShreds ||= isOpen(erasure);
    }
    if (restrictions.length > 0) await restrict();

    const shreds: KeyShred[] = [];
    const users: UserDeletion[] = [];
    const spared = new Set<string>();
    for await (const erasure of source.read()) {
      if (erasure.kind === 'user' && users.push(erasure) === CHUNK)
        await flush(users.splice(0), eraseUsers);
      if (erasure.kind !== 'shred') continue;
      if (undos.has(nameOfShred(erasure))) spared.add(nameInRequest(erasure.id, erasure));
      else if (shreds.push(erasure) === CHUNK) await flush(shreds.splice(0), asSteps);
    }
    await flush(shreds, asSteps);
    await flush(users, eraseUsers);

    // A key that an open shred did reach has a line of its own, and follows that.
    const covers = (shred: OpenShred, id: Buffer, hasKey: boolean) =>
      !spared.has(nameInRequest(id, shred)) &&
      (!hasKey || source.predatesShreds || (timeOfId(id) ?? Infinity) < shred.shreddedAt);
    const open: OpenShred[] = [];
    for await (const erasure of hasOpenShreds ? source.read() : [])
      if (isOpen(erasure) && !undos.has(nameOfShred(erasure)) && open.push(erasure) === CHUNK)
        shredded += await this.applyOpen(cause, open.splice(0), covers);
    shredded += await this.applyOpen(cause, open, covers);

    // Last, so that no key is live between the undo of one shred and the replay of another.
    for (const left = [...undos.values()]; left.length > 0;)
      await flush(left.splice(-CHUNK), asSteps);
    await this.database.scrub();
    return shredded;
  }

  private async take(
    cause: Cause,
    stepsIn: (manager: EntityManager) => Step[] | Promise<Step[]>,
  ): Promise<number> {
    let shredded = 0;
    await this.commit.change(async (manager) => {
      const transitions = await this.transitions.apply(manager, await stepsIn(manager), cause);
      shredded = countShredded(transitions);
      return eventsOf(transitions);
    });
    return shredded;
  }

  /** The keys that this takes are journalled one by one, so that an undo reaches them in any backup. */
  private async applyOpen(
    cause: Cause,
    chunk: OpenShred[],
    covers: (shred: OpenShred, id: Buffer, hasKey: boolean) => boolean,
  ): Promise<number> {
    const lacking = await this.database.atomically((manager) => stillLacking(manager, chunk));
    if (lacking.length === 0) return 0;
    const subjects = idsOf(lacking.filter(({ kind }) => kind === 'subject'));
    const keysOf = await this.keys.idsOfSubjects(subjects);
    const rowOf = await this.keys.find(idsOf(lacking));
    const work = lacking.flatMap((shred) => {
      const isMissing = (rowOf(shred.id)?.state ?? 'destroyed') === 'destroyed';
      const found = shred.kind === 'subject' ? keysOf(shred.id) : isMissing ? [] : [shred.id];
      const ids = found.filter(
        (id) => isOfCategory(id, shred.categoryTag) && covers(shred, id, true),
      );
      // Without a key it still waits, so that it can be undone from here.
      if (isMissing && covers(shred, shred.id, false)) ids.push(shred.id);
      return ids.map((id) => ({ shred, id }));
    });
    let shredded = 0;
    for (let at = 0; at < work.length; at += CHUNK) {
      const part = work.slice(at, at + CHUNK);
      shredded += await this.take(cause, async (manager) => {
        // Another process may have finished this replay, and gone on to make keys.
        const shreds = new Set(await stillLacking(manager, [...new Set(part.map((p) => p.shred))]));
        return part.flatMap(({ shred, id }): Step[] =>
          shreds.has(shred) ? [{ ...shred, kind: 'request', id }] : [],
        );
      });
    }
    const marks = lacking.map(({ nonce }) => ({ nonce }));
    const insert = this.database.createQueryBuilder().insert().into(AppliedShred).values(marks);
    await insert.orIgnore().execute();
    return shredded;
  }

  // By subject: the list names a user's last keys, and the backup may hold earlier ones.
  private async stepsForUsers(
    manager: EntityManager,
    { client, requestId }: Origin,
    users: UserDeletion[],
  ): Promise<Step[]> {
    const userIds = users.map(({ userId }) => userId);
    await addErasedUsers(manager, userIds);
    const hashes = userIds.map((id) => this.keyring.hashSubject(USERS_NAMESPACE, id));
    const shred = { kind: 'shred', client, requestId, shreddedAt: 0, destroyAt: null } as const;
    const rows = await this.keys.lockOfSubjects(manager, { hashes });
    return rows.map(({ id, namespace, subjectHash }) => ({ ...shred, id, namespace, subjectHash }));
  }
}

function isOpen(erasure: Erasure): erasure is OpenShred {
  return erasure.kind === 'subject' || erasure.kind === 'id';
}

function nameInRequest(id: Buffer, { requestId, shreddedAt }: KeyShred | OpenShred): string {
  return `${id.toString('hex')} ${shreddedAt} ${requestId}`;
}

/** Those that the store has neither applied nor undone. */
async function stillLacking(manager: EntityManager, shreds: OpenShred[]): Promise<OpenShred[]> {
  if (shreds.length === 0) return [];
  const marks = await manager.findBy(AppliedShred, { nonce: In(shreds.map(({ nonce }) => nonce)) });
  const applied = new Set(marks.map(({ nonce }) => nonce.toString('hex')));
  const undone = new Set((await lockUndone(manager, idsOf(shreds))).map(nameOfShred));
  return shreds.filter(
    (shred) => !applied.has(shred.nonce.toString('hex')) && !undone.has(nameOfShred(shred)),
  );
}
