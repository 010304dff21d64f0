import { Injectable } from '@nestjs/common';
import { type FindOptionsWhere, In, MoreThan, MoreThanOrEqual } from 'typeorm';
import type { Origin } from '../../common/access/origin';
import { KeysDatabase } from '../../common/database/database';
import { SharedCommit } from '../commit/shared-commit';
import { Keyring } from '../keyring/keyring';
import { CHUNK, idsOf } from './erasure';
import { EndedShred, type UndoLease, WaitingShred } from './erasure.entities';
import { JournalWriter } from './journal/journal-writer';
import { recordedEnd } from './key-erasure';
import { eventsOf, KeyTransitions, type Transition } from './key-transitions';
import { Holds } from './restrictions/holds';
import { Restrictions } from './restrictions/restrictions';
import { TrustedClock } from './trusted-clock';
import { releaseLease, renewLease, takeLease } from './undo-lease';
import { describeRequest, UndoReport, type WaitingRequest } from './undo-report';

export type Selection =
  { subject: string } | { requestId: string } | { client: string; since: number };

type Criteria = FindOptionsWhere<EndedShred>;

/** The shreds whose undo window is open. Only the command line gets here. */
@Injectable()
export class WaitingShreds {
  constructor(
    private readonly database: KeysDatabase,
    private readonly keyring: Keyring,
    private readonly commit: SharedCommit,
    private readonly transitions: KeyTransitions,
    private readonly clock: TrustedClock,
    private readonly journal: JournalWriter,
    private readonly restrictions: Restrictions,
  ) {}

  /** By request, oldest first. */
  async list(namespace?: string): Promise<WaitingRequest[]> {
    type Row = Omit<WaitingRequest<number>, 'keys'> & { total: number };
    const rows = await this.database.withoutDeadline((manager) =>
      manager.query<Row[]>(
        `SELECT namespace, client, request_id AS requestId,
          COUNT(DISTINCT CASE WHEN has_key = 1 THEN id END) AS total,
          MIN(shredded_at) AS shreddedAt, MIN(destroy_at) AS destroyAt
        FROM waiting_keys WHERE namespace = COALESCE(?, namespace)
        GROUP BY namespace, client, request_id ORDER BY shreddedAt`,
        [namespace ?? null],
      ),
    );
    return rows.map((row) => describeRequest(row, row.total));
  }

  /** Returns the number of keys that are back. */
  async undo(
    origin: Origin,
    namespace: string,
    selection: Selection,
    report = new UndoReport(),
  ): Promise<number> {
    await this.journal.assertSet(this.database.manager, 'repeat a shred whose undo is not in it');
    const criteria = { ...this.criteriaOf(namespace, selection, 'shreddedAt'), namespace };
    const leaseId = this.keyring.hashSubject(namespace, `undo:${JSON.stringify(selection)}`);
    const now = this.clock.earliest();
    const lease = await this.database.atomically((manager) =>
      takeLease(manager, leaseId, namespace, now),
    );
    for await (const ids of this.pagesOf(WaitingShred, criteria)) {
      const page = await this.undoPage(origin, { ...criteria, id: In(ids) }, lease);
      report.add(page.selected, page.transitions, page.isOpen);
    }
    const closures = { ...this.criteriaOf(namespace, selection, 'placedAt'), namespace };
    report.reopened = await this.restrictions.undoClosures(origin, closures, lease.beganAt);
    // Callers may reuse a request id, and its earlier use is not what is being undone.
    const since = 'requestId' in selection && report.firstShreddedAt;
    const ended = since ? { ...criteria, destroyAt: MoreThanOrEqual(since) } : criteria;
    for await (const ids of this.pagesOf(EndedShred, ended)) report.addTooLate(ids);
    await releaseLease(this.database.manager, lease);
    return report.restored;
  }

  private async *pagesOf(table: typeof EndedShred, criteria: Criteria): AsyncGenerator<Buffer[]> {
    for (let after: Buffer | undefined = Buffer.alloc(0); after;) {
      const where: Criteria = { ...criteria, id: MoreThan(after) };
      const page = await this.database.withoutDeadline((manager) =>
        manager.find(table, { select: { id: true }, where, order: { id: 'ASC' }, take: CHUNK }),
      );
      if (page.length > 0) yield idsOf(page);
      after = page[CHUNK - 1]?.id;
    }
  }

  private async undoPage(origin: Origin, criteria: Criteria, lease: UndoLease) {
    let holds = new Holds();
    // A hold keeps a window open, or the key that it saves could never be read.
    const isOpen = (shred: WaitingShred) => shred.destroyAt > lease.beganAt || holds.cover(shred);
    const page = { selected: [] as WaitingShred[], transitions: [] as Transition[], isOpen };
    await this.commit.change(async (manager) => {
      await renewLease(manager, lease, this.clock.earliest());
      page.selected = await manager.findBy<WaitingShred>(WaitingShred, criteria);
      holds = await Holds.read(
        manager,
        page.selected.map(({ subjectHash }) => subjectHash),
      );
      const steps = page.selected
        .filter(isOpen)
        .map((shred) => ({ kind: 'undo', id: shred.id, destroyAt: recordedEnd(shred) }) as const);
      page.transitions = await this.transitions.apply(manager, steps, {
        origin,
        ignoresHolds: true,
      });
      return eventsOf(page.transitions);
    });
    return page;
  }

  private criteriaOf(namespace: string, selection: Selection, time: 'shreddedAt' | 'placedAt') {
    if ('subject' in selection)
      return { subjectHash: this.keyring.hashSubject(namespace, selection.subject) };
    if ('requestId' in selection) return { requestId: selection.requestId };
    return { client: selection.client, [time]: MoreThanOrEqual(selection.since) };
  }
}
