import { Injectable } from '@nestjs/common';
import { type FindOptionsWhere, MoreThan, MoreThanOrEqual } from 'typeorm';
import type { Origin } from '../../common/access/origin';
import { OperatorError } from '../../common/base/errors';
import { formatTime } from '../../common/base/time';
import { KeysDatabase, quote } from '../../common/database/database';
import type { AuditEvent } from '../audit/audit-event';
import { SharedCommit } from '../commit/shared-commit';
import { Keyring } from '../keyring/keyring';
import { CHUNK, windowTarget } from './erasure';
import { JournalCursor, WaitingKey } from './erasure.entities';
import { JournalWriter } from './journal/journal-writer';
import { TrustedClock } from './trusted-clock';
import { lockWaiting, undoShreds } from './waiting-row';

export type Selection =
  { subject: string } | { requestId: string } | { client: string; since: number };

interface WaitingShred<Time> extends Pick<WaitingKey, 'namespace' | 'client' | 'requestId'> {
  keys: number;
  shreddedAt: Time;
  destroyAt: Time;
}

/** The shreds whose undo window is open. Only the command line gets here. */
@Injectable()
export class WaitingShreds {
  constructor(
    private readonly database: KeysDatabase,
    private readonly keyring: Keyring,
    private readonly commit: SharedCommit,
    private readonly clock: TrustedClock,
    private readonly journal: JournalWriter,
  ) {}

  /** By request, oldest first. */
  async list(namespace?: string): Promise<WaitingShred<string>[]> {
    const rows = await this.database.withoutDeadline((manager) =>
      manager.query<WaitingShred<number>[]>(
        `SELECT namespace, client, request_id AS requestId, COUNT(*) AS ${quote(manager, 'keys')},
          MIN(shredded_at) AS shreddedAt, MIN(destroy_at) AS destroyAt
        FROM waiting_keys WHERE namespace = COALESCE(?, namespace)
        GROUP BY namespace, client, request_id ORDER BY shreddedAt`,
        [namespace ?? null],
      ),
    );
    return rows.map((row) => ({
      ...row,
      shreddedAt: formatTime(row.shreddedAt),
      destroyAt: formatTime(row.destroyAt),
    }));
  }

  /** Returns the number of keys that are back. */
  async undo(origin: Origin, namespace: string, selection: Selection): Promise<number> {
    if (!this.journal.folder && (await this.database.manager.exists(JournalCursor)))
      throw new OperatorError(
        'this store has an erasure journal, and a restore would repeat a shred whose undo is not in it; set FIELDKEY_ERASURE_JOURNAL as the service has it',
      );
    const open = {
      ...this.criteria(namespace, selection),
      namespace,
      destroyAt: MoreThan(this.clock.now()),
    };
    let total = 0;
    for (let after: Buffer | undefined = Buffer.alloc(0); after;) {
      const where: FindOptionsWhere<WaitingKey> = { ...open, id: MoreThan(after) };
      const page = await this.database.withoutDeadline((manager) =>
        manager.find(WaitingKey, { where, order: { id: 'ASC' }, take: CHUNK }),
      );
      if (page.length > 0) total += await this.undoPage(origin, page);
      after = page[CHUNK - 1]?.id;
    }
    return total;
  }

  private async undoPage(origin: Origin, page: WaitingKey[]): Promise<number> {
    let keys: WaitingKey[] = [];
    await this.commit.change(async (manager) => {
      keys = await undoShreds(manager, await lockWaiting(manager, page));
      await this.journal.append(
        manager,
        keys.map((key) => ({ ...key, kind: 'undo' })),
      );
      return keys.map((key) => undone(origin, key));
    });
    return keys.length;
  }

  private criteria(namespace: string, selection: Selection): FindOptionsWhere<WaitingKey> {
    if ('subject' in selection)
      return { subjectHash: this.keyring.hashSubject(namespace, selection.subject) };
    if ('requestId' in selection) return { requestId: selection.requestId };
    return { client: selection.client, shreddedAt: MoreThanOrEqual(selection.since) };
  }
}

export function undone(
  origin: Origin,
  { id, namespace, subjectHash, destroyAt }: WaitingKey,
): AuditEvent {
  const event = {
    operation: 'erasure.undo',
    outcome: 'ok',
    target: windowTarget(destroyAt),
  } as const;
  return { ...event, origin: { ...origin, namespace }, cipherId: id, subjectHash };
}
