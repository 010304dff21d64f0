import { Injectable } from '@nestjs/common';
import type { EntityManager } from 'typeorm';
import { BUILT_IN_CLIENTS, type ClientOrigin } from '../../common/access/origin';
import { USER_DELETED } from '../../common/access/user-service-protocol';
import { invalid, Problem } from '../../common/base/errors';
import { forUpdate, KeysDatabase } from '../../common/database/database';
import { parseCipherId } from '../../crypto/cipher-id';
import type { AuditEvent } from '../audit/audit-event';
import { SharedCommit } from '../commit/shared-commit';
import { Keyring } from '../keyring/keyring';
import type { CipherId } from '../keys/cipher-id-field';
import { destroyKeys, findKeys, selectKeys } from '../keys/key-rows';
import type { KeyRow } from '../keys/record-key.entity';
import { addErasedUsers, isUserId } from './erased-users';
import { CHUNK, type Erasure, isReplacement, windowTarget } from './erasure';
import type { ShredRequest } from './erasure.dto';
import { WaitingKey } from './erasure.entities';
import { JournalWriter } from './journal/journal-writer';
import { undoWindowOf } from './namespaces';
import { isServiceKey } from './service-keys';
import { holdKeys } from './waiting-row';

type ShredEvent = Omit<AuditEvent, 'outcome'> & { origin: ClientOrigin };

/** Has one time, so that a transaction that runs twice journals the same shred twice. */
interface Shred {
  event: ShredEvent;
  shreddedAt: number;
  strict: boolean;
  /** It belongs to a user's deletion, which is journalled with it. */
  deletesUser: boolean;
}

/** Takes keys out of use on request: for good, or until their namespace's undo window ends. */
@Injectable()
export class Shredder {
  constructor(
    private readonly database: KeysDatabase,
    private readonly keyring: Keyring,
    private readonly commit: SharedCommit,
    private readonly journal: JournalWriter,
  ) {}

  async shred(
    origin: ClientOrigin,
    request: ShredRequest,
    isUserService = origin.client === BUILT_IN_CLIENTS.users,
  ): Promise<number> {
    const { cipherIds, subject, actor, reason, strict = false } = request;
    const event: ShredEvent = { origin, operation: 'shred', actor, reason };
    const deletesUser = isUserService && reason === USER_DELETED && isUserId(subject);
    const shred = { event, shreddedAt: Date.now(), strict, deletesUser };
    let shredded: number;
    if (cipherIds && !subject) shredded = await this.shredIds(shred, cipherIds);
    else if (subject && !cipherIds) shredded = await this.shredSubject(shred, subject);
    else
      throw invalid(
        'cipherIds',
        'or subject must be given, and not both; leave the other field out',
      );
    await this.database.scrub();
    return shredded;
  }

  private async shredIds(shred: Shred, cipherIds: CipherId[]): Promise<number> {
    const { event, strict } = shred;
    const { namespace } = event.origin;
    const ids = cipherIds.map((id) => parseCipherId(String(id), namespace));
    const doomed = new Set<KeyRow>();
    await this.commit.change(async (manager) => {
      doomed.clear();
      const wellFormed = ids.filter((id) => id !== undefined);
      const rowOf = await findKeys(manager, wellFormed, 'lock');
      const items = ids.map((cipherId, at): AuditEvent | KeyRow => {
        const row = cipherId && rowOf(cipherId);
        if (row?.namespace !== namespace) {
          if (strict) throw unknown(`cipherIds[${at}]`);
          return { ...event, cipherId, outcome: 'key_not_found' };
        }
        if (isServiceKey(row)) throw indispensable(`cipherIds[${at}]`);
        if (row.destroyedAt !== null || doomed.has(row))
          return { ...event, cipherId, outcome: 'key_destroyed' };
        doomed.add(row);
        return row;
      });
      const eventOf = await this.erase(manager, shred, [...doomed]);
      return items.map((item) => ('outcome' in item ? item : eventOf(item)));
    });
    return doomed.size;
  }

  private async shredSubject(shred: Shred, subject: string): Promise<number> {
    const { event, strict } = shred;
    // The hash includes the namespace, so it cannot match another's keys.
    const subjectHash = this.keyring.hashSubject(event.origin.namespace, subject);
    let [total, count] = [0, CHUNK];
    while (count === CHUNK) {
      await this.commit.change(async (manager) => {
        const isJournalled = shred.deletesUser && this.journal.folder;
        const userIds = isJournalled ? await addErasedUsers(manager, [subject]) : [];
        const users = userIds.map((userId) => ({ kind: 'user', userId }) as const);
        const condition = `subject_hash = ? LIMIT ${CHUNK} ${forUpdate(manager)}`;
        const rows = await selectKeys(manager, condition, [subjectHash]);
        count = rows.length;
        return rows.map(await this.erase(manager, shred, rows, users));
      });
      total += count;
    }
    if (total > 0) return total;
    if (strict && !(await this.database.manager.existsBy(WaitingKey, { subjectHash })))
      throw unknown('subject');
    await this.commit.append([{ ...event, subjectHash, outcome: 'key_not_found' }]);
    return 0;
  }

  /** For live, locked rows. Returns what to put on record for each. */
  private async erase(
    manager: EntityManager,
    { event, shreddedAt }: Shred,
    rows: KeyRow[],
    users: Erasure[] = [],
  ): Promise<(row: KeyRow) => AuditEvent> {
    const { namespace, client, requestId } = event.origin;
    const windowMs = await undoWindowOf(manager, namespace);
    const destroyAt = windowMs > 0 ? shreddedAt + windowMs : null;
    const keys = rows.map(({ id, subjectHash }) => ({
      id,
      subjectHash,
      namespace,
      client,
      requestId,
      shreddedAt,
    }));
    if (destroyAt === null) await destroyKeys(manager, rows);
    else
      await holdKeys(
        manager,
        keys.map((key) => ({ ...key, destroyAt })),
      );
    if (!isReplacement(namespace, event.reason))
      await this.journal.append(manager, [
        ...users,
        ...keys.map((key) => ({ ...key, kind: 'shred', destroyAt }) as const),
      ]);
    const target = windowTarget(destroyAt);
    return ({ id, subjectHash }) => ({
      ...event,
      outcome: 'ok',
      cipherId: id,
      subjectHash,
      target,
    });
  }
}

function unknown(field: string): Problem {
  return new Problem('key_not_found', `${field} names no key; nothing was destroyed`, { field });
}

function indispensable(field: string): Problem {
  const detail = `${field} has no subject, so it may be the user service's own key; nothing was destroyed`;
  return new Problem('forbidden', detail, { field });
}
