import { Injectable } from '@nestjs/common';
import { randomBytes } from 'node:crypto';
import { type EntityManager, In, MoreThan } from 'typeorm';
import type { ClientOrigin } from '../../common/access/origin';
import { KeysDatabase } from '../../common/database/database';
import { type Page, type PageQuery, pageSize } from '../../common/http/page';
import { AuditService } from '../audit/audit.service';
import { SharedCommit } from '../commit/shared-commit';
import { provesDeletion } from './erasure';
import type { ErasedUserItem } from './erasure.dto';
import { ErasedUser, ErasureState, THE_ROW } from './erasure.entities';
import { JournalWriter } from './journal/journal-writer';

/**
 * The deletions that the journal or a replay has shown. The user side reads them at its start,
 * wherever it runs, and so needs neither the journal nor a key to check it with.
 */
@Injectable()
export class ErasedUsers {
  constructor(
    private readonly database: KeysDatabase,
    private readonly audit: AuditService,
    private readonly commit: SharedCommit,
    private readonly journal: JournalWriter,
  ) {}

  /**
   * A user service of an earlier release shreds the subject, and then reports the deletion. The report
   * is believed if the trail has that shred, under the same request.
   */
  async addReported({ namespace, requestId }: ClientOrigin, userId: string): Promise<void> {
    if (!this.journal.storage || (await this.database.manager.existsBy(ErasedUser, { userId })))
      return;
    const { items } = await this.audit.search(namespace, { subject: userId, operation: 'shred' });
    if (!items.some((item) => item.requestId === requestId && provesDeletion(item))) return;
    await this.commit.change(async (manager) => {
      const isNew = (await addErasedUsers(manager, [userId])).length > 0;
      if (isNew) await this.journal.append(manager, [{ kind: 'user', userId }]);
      return [];
    });
  }

  /** Oldest first. A cursor from before a restore of this store starts over. */
  async list(query: PageQuery): Promise<Page<ErasedUserItem>> {
    const { manager } = this.database;
    const [, seq = 0, nonce = ''] = /^(\d{1,15})\.(\w+)$/.exec(query.cursor ?? '') ?? [];
    const after = (await manager.existsBy(ErasedUser, { seq: Number(seq), nonce }))
      ? Number(seq)
      : 0;
    const take = pageSize(query);
    const rows = await manager.find(ErasedUser, {
      where: { seq: MoreThan(after) },
      order: { seq: 'ASC' },
      take,
    });
    const items = rows.map((row) => ({ userId: row.userId, cursor: `${row.seq}.${row.nonce}` }));
    return { items, nextCursor: items[take - 1]?.cursor ?? null };
  }
}

/** Returns those that are new. */
export async function addErasedUsers(manager: EntityManager, userIds: string[]): Promise<string[]> {
  // Written first, so that numbers are committed in order and no reader passes one by.
  await manager.increment(ErasureState, THE_ROW, 'erasedUsers', userIds.length);
  const { erasedUsers: last } = await manager.findOneByOrFail(ErasureState, THE_ROW);
  const fresh = new Set(userIds);
  for (const { userId } of await manager.findBy(ErasedUser, { userId: In(userIds) }))
    fresh.delete(userId);
  const nonce = randomBytes(8).toString('hex');
  const rows = [...fresh].map((userId, at) => ({ seq: last - at, userId, nonce }));
  if (rows.length > 0) await manager.insert(ErasedUser, rows);
  return [...fresh];
}
