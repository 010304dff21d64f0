import {
  type CanActivate,
  type ExecutionContext,
  Injectable,
  type OnApplicationBootstrap,
} from '@nestjs/common';
import { ModuleRef } from '@nestjs/core';
import type { FastifyRequest } from 'fastify';
import { randomUUID } from 'node:crypto';
import { In } from 'typeorm';
import { ErasedUsers } from '../../cipher/erasure/erased-users';
import type { ErasedUserItem } from '../../cipher/erasure/erasure.dto';
import { isProblem } from '../../common/base/errors';
import { SECOND } from '../../common/base/time';
import { Settings } from '../../common/config/settings';
import { UsersDatabase } from '../../common/database/database';
import type { Page } from '../../common/http/page';
import { Logger } from '../../common/observability/logger';
import { coalesce } from '../../common/scheduling/coalesce';
import { Scheduler } from '../../common/scheduling/scheduler';
import { isFieldkeyError } from '../../sdk/client';
import { CipherConnection } from '../../users/gateway/cipher-connection';
import { Eraser } from '../../users/identity/eraser';
import { ErasureCursor } from '../../users/identity/erasure-cursor.entity';
import { Account } from '../../users/login/login.entities';

const PAGE_SIZE = 1000;

/** Deletes again the users that a restore of the users database has brought back. */
@Injectable()
abstract class UserCatchUp {
  constructor(
    private readonly database: UsersDatabase,
    private readonly eraser: Eraser,
    protected readonly modules: ModuleRef,
    scheduler: Scheduler,
  ) {
    // For a replay on the cipher side, and a dump that is loaded under a running service.
    scheduler.every(10 * SECOND, 'delete erased users again', () =>
      this.catchUp().catch(ignoreOutage),
    );
  }

  protected abstract erasedAfter(cursor: string): Promise<Page<ErasedUserItem>>;

  protected async catchUp(): Promise<void> {
    const { manager } = this.database;
    let cursor: string | null = (await manager.findOneBy(ErasureCursor, { id: 1 }))?.place ?? '0';
    while (cursor !== null) {
      const { items, nextCursor }: Page<ErasedUserItem> = await this.erasedAfter(cursor);
      const last = items.at(-1);
      if (!last) return;
      const where = { id: In(items.map(({ userId }) => userId)) };
      for (const { id } of await manager.find(Account, { select: { id: true }, where }))
        await this.eraser.eraseIfThere(id, { requestId: randomUUID() });
      await manager.upsert(ErasureCursor, { id: 1, place: last.cursor }, ['id']);
      cursor = nextCursor;
    }
  }
}

@Injectable()
export class LocalCatchUp extends UserCatchUp implements OnApplicationBootstrap {
  onApplicationBootstrap(): Promise<void> {
    return this.catchUp();
  }

  protected erasedAfter(cursor: string): Promise<Page<ErasedUserItem>> {
    return this.modules.get(ErasedUsers, { strict: false }).list({ cursor, limit: PAGE_SIZE });
  }
}

/** A separate user service starts while its cipher service is away, so it may have to wait. */
@Injectable()
export class RemoteCatchUp extends UserCatchUp implements OnApplicationBootstrap, CanActivate {
  private isDone = false;

  private readonly ensure = coalesce(async () => {
    if (!this.isDone) await this.catchUp();
    return (this.isDone = true);
  });

  async onApplicationBootstrap(): Promise<void> {
    if (this.modules.get(Settings, { strict: false }).erasureJournal)
      this.modules
        .get(Logger, { strict: false })
        .warn('FIELDKEY_ERASURE_JOURNAL does nothing here; the cipher service keeps the journal');
    await this.ensure().catch(ignoreOutage);
  }

  canActivate(context: ExecutionContext): boolean | Promise<boolean> {
    if (this.isDone) return true;
    const { routeOptions } = context.getArgByIndex<FastifyRequest>(0);
    return !/^\/(users|auth)\b/.test(routeOptions.url ?? '') || this.ensure();
  }

  protected erasedAfter(cursor: string): Promise<Page<ErasedUserItem>> {
    const query = new URLSearchParams({ cursor, limit: `${PAGE_SIZE}` }).toString();
    return this.modules.get(CipherConnection, { strict: false }).call((client) =>
      client.request<Page<ErasedUserItem>>(`erasures/users?${query}`).catch((error: unknown) => {
        // A cipher service of the first release has no such list, and no journal.
        if (isFieldkeyError(error, 'not_found')) return { items: [], nextCursor: null };
        throw error;
      }),
    );
  }
}

function ignoreOutage(error: unknown): void {
  if (!isProblem(error, 'unavailable')) throw error;
}
