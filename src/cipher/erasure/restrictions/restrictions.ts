import { Injectable } from '@nestjs/common';
import { type EntityManager, type FindOptionsWhere, MoreThan } from 'typeorm';
import type { ClientOrigin, Origin } from '../../../common/access/origin';
import { Problem } from '../../../common/base/errors';
import { formatTime } from '../../../common/base/time';
import { KeysDatabase } from '../../../common/database/database';
import { badCursor, type Page, pageSize } from '../../../common/http/page';
import { formatCipherId, newCipherId, parseCipherId } from '../../../crypto/cipher-id';
import type { AuditEvent } from '../../audit/audit-event';
import { SharedCommit } from '../../commit/shared-commit';
import { Keyring } from '../../keyring/keyring';
import type { KeyRow, LiveKey } from '../../keys/key-row';
import { categoryTagOf } from '../../keys/subject-key';
import { CHUNK, type RestrictionChange } from '../erasure';
import { JournalReader } from '../journal/journal-reader';
import { type Cause, KeyTransitions } from '../key-transitions';
import { Holds, lockSubjects } from './holds';
import { Restriction } from './restriction.entities';
import type {
  HoldItem,
  HoldRequest,
  HoldSearch,
  ReleaseRequest,
  ReopenRequest,
} from './restrictions.dto';

/** Places and releases legal holds, and reopens subjects. A shred is what closes one. */
@Injectable()
export class Restrictions {
  constructor(
    private readonly database: KeysDatabase,
    private readonly keyring: Keyring,
    private readonly commit: SharedCommit,
    private readonly transitions: KeyTransitions,
    private readonly journal: JournalReader,
  ) {}

  /** Returns the hold's id. */
  async hold(origin: ClientOrigin, request: HoldRequest): Promise<string> {
    const { subject, category = null, actor, reason } = request;
    const { namespace, client, requestId } = origin;
    const subjectHash = this.keyring.hashSubject(namespace, subject);
    const categoryTag = category === null ? null : categoryTagOf(this.keyring, namespace, category);
    const placed = { id: newCipherId(), namespace, client, requestId, placedAt: Date.now() };
    const hold = { ...placed, subjectHash, category, categoryTag, reason, destroyAt: null };
    const target = formatCipherId(hold.id);
    // A shred that reached the journal but not the store stands. It takes effect now, not under the hold.
    await this.journal.catchUp();
    await this.commit.change(async (manager) => {
      await this.transitions.apply(manager, [], {
        origin,
        restrictions: [{ ...hold, kind: 'hold' }],
      });
      return [{ origin, operation: 'hold', outcome: 'ok', actor, reason, subjectHash, target }];
    });
    return target;
  }

  async release(origin: ClientOrigin, { id, actor, reason }: ReleaseRequest): Promise<void> {
    const { namespace } = origin;
    const holdId = parseCipherId(id, namespace);
    await this.commit.change(async (manager) => {
      const hold =
        holdId && (await manager.findOneBy(Restriction, { id: holdId, namespace, kind: 'hold' }));
      if (!hold)
        throw new Problem('not_found', 'No hold has this id, or it was released', { field: 'id' });
      return this.lift(manager, [hold], { origin, actor, reason });
    });
  }

  /** Returns whether the subject was closed. */
  async reopen(origin: ClientOrigin, { subject, actor, reason }: ReopenRequest): Promise<boolean> {
    const subjectHash = this.keyring.hashSubject(origin.namespace, subject);
    let events: AuditEvent[] = [];
    // Or a closure that reached only the journal would close the subject again.
    await this.journal.catchUp();
    await this.commit.change(async (manager) => {
      await lockSubjects(manager, [subjectHash]);
      const closures = await manager.findBy(Restriction, { subjectHash, kind: 'closure' });
      events = await this.lift(manager, closures, { origin, actor, reason });
      const operation = 'subject.reopen';
      return [events[0] ?? { origin, operation, outcome: 'not_found', actor, reason, subjectHash }];
    });
    return events.length > 0;
  }

  /** For an undo: lifts the closures whose shreds could still be undone. Returns their number. */
  async undoClosures(origin: Origin, criteria: FindOptionsWhere<Restriction>, now: number) {
    let count = 0;
    for (let after: Buffer | undefined = Buffer.alloc(0); after;) {
      const where: typeof criteria = { ...criteria, kind: 'closure', id: MoreThan(after) };
      const page = await this.database.withoutDeadline((manager) =>
        manager.find(Restriction, { where, order: { id: 'ASC' }, take: CHUNK }),
      );
      const holds = await this.holdsOn(page.map(({ subjectHash }) => subjectHash));
      const open = page.filter(({ subjectHash, destroyAt }) => {
        const since = Math.min(now, ...holds.on(subjectHash).map(({ placedAt }) => placedAt));
        return destroyAt !== null && destroyAt > since;
      });
      if (open.length > 0)
        await this.commit.change((inside) => this.lift(inside, open, { origin }));
      count += open.length;
      after = page[CHUNK - 1]?.id;
    }
    return count;
  }

  /** The holds that stand, oldest first. */
  async search(origin: ClientOrigin, query: HoldSearch): Promise<Page<HoldItem>> {
    const { subject, cursor } = query;
    if (cursor !== undefined && !/^[0-9a-f]{32}$/.test(cursor)) throw badCursor();
    const [{ namespace }, limit] = [origin, pageSize(query)];
    const subjectHash = subject ? this.keyring.hashSubject(namespace, subject) : undefined;
    const id = MoreThan(Buffer.from(cursor ?? '', 'hex'));
    const rows = await this.database.manager.find(Restriction, {
      where: { namespace, kind: 'hold', id, ...(subjectHash && { subjectHash }) },
      order: { id: 'ASC' },
      take: limit + 1,
    });
    await this.commit.append([{ origin, operation: 'hold.search', outcome: 'ok', subjectHash }]);
    const last = rows.length > limit ? rows[limit - 1] : undefined;
    return {
      items: rows.slice(0, limit).map(describe),
      nextCursor: last?.id.toString('hex') ?? null,
    };
  }

  async of(subjectHash: Buffer): Promise<{ holds: HoldItem[]; closedAt: string | null }> {
    const { manager } = this.database;
    const rows = await manager.find(Restriction, { where: { subjectHash }, order: { id: 'ASC' } });
    const closure = rows.find(({ kind }) => kind === 'closure');
    const holds = rows.filter(({ kind }) => kind === 'hold').map(describe);
    return { holds, closedAt: closure ? formatTime(closure.placedAt) : null };
  }

  holdsOn(subjectHashes: (Buffer | null)[]): Promise<Holds> {
    if (subjectHashes.length === 0) return Promise.resolve(new Holds());
    return this.database.onPrimary((manager) => Holds.read(manager, subjectHashes));
  }

  /** Those of the rows that have expired. A held key does not. */
  async expiredAmong(rows: (KeyRow | undefined)[], now: number): Promise<Set<KeyRow>> {
    const due = rows.filter(
      (row): row is LiveKey =>
        row?.state === 'live' && row.expiresAt !== null && row.expiresAt <= now,
    );
    if (due.length === 0) return new Set();
    const holds = await this.holdsOn(due.map(({ subjectHash }) => subjectHash));
    return new Set(due.filter((row) => !holds.cover(row)));
  }

  hasHolds(namespace: string): Promise<boolean> {
    return this.database.manager.existsBy(Restriction, { namespace, kind: 'hold' });
  }

  private async lift(manager: EntityManager, rows: Restriction[], cause: Cause) {
    const restrictions = rows.map(({ id, subjectHash }): RestrictionChange => {
      return { kind: 'lift', id, subjectHash };
    });
    await this.transitions.apply(manager, [], { ...cause, restrictions });
    return rows.map(({ id, kind, namespace, subjectHash }): AuditEvent => {
      const event = { ...cause, origin: { ...cause.origin, namespace }, outcome: 'ok' } as const;
      return kind === 'hold'
        ? { ...event, operation: 'hold.release', subjectHash, target: formatCipherId(id) }
        : { ...event, operation: 'subject.reopen', subjectHash };
    });
  }
}

function describe({ id, category, reason, client, placedAt }: Restriction): HoldItem {
  const times = { placedAt: formatTime(placedAt) };
  return { id: formatCipherId(id), category, reason: reason ?? '', client, ...times };
}
