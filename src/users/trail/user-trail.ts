import { Injectable, type OnModuleDestroy, type Type } from '@nestjs/common';
import type { EntityManager } from 'typeorm';
import { v7 as uuidV7 } from 'uuid';
import type { Outcome } from '../../common/access/operations';
import type { UserOperation } from '../../common/access/user-operations';
import { LIMITS } from '../../common/base/limits';
import { SECOND } from '../../common/base/time';
import { type Insert, type SqlValue, UsersDatabase } from '../../common/database/database';
import { Logger } from '../../common/observability/logger';
import type { CallContext } from '../gateway/cipher-gateway';
import { Outbox } from './outbox';
import { PendingEvent } from './pending-event.entity';

export interface UserEvent {
  operation: UserOperation;
  /** `ok` by default. */
  outcome?: Outcome;
  /** The ids of the users concerned. */
  users?: string[];
  /** Fixed text, never anything that a caller sent. */
  reason?: string;
}

type NewRows = [entity: Type<object>, rows: object[]];

/** How long a request waits for the trail before it relies on the users database. */
const DELIVERY_WAIT_MS = SECOND;

/**
 * Records events that must not fail while the cipher service is down. Each is durable before its
 * request is answered: in the trail, or else in the users database, for the outbox to deliver.
 */
@Injectable()
export class UserTrail implements OnModuleDestroy {
  private readonly background = new Set<Promise<unknown>>();
  /** While a delivery hangs, further ones would only make their requests wait too. */
  private lateDeliveries = 0;

  constructor(
    private readonly database: UsersDatabase,
    private readonly outbox: Outbox,
    private readonly logger: Logger,
  ) {}

  async record(userEvent: UserEvent, context: CallContext): Promise<void> {
    for (const event of this.eventsOf(userEvent, context)) {
      if (this.lateDeliveries > 0) {
        await this.outbox.store({ ...event, dueAt: Date.now() });
        continue;
      }
      const delivery = this.outbox.send(event);
      if (await this.succeedsInTime(delivery)) continue;
      await this.outbox.store(event);
      this.inBackground(this.outbox.acknowledge([event], [delivery]));
    }
  }

  /** For an answer whose timing must not show whether there was something to record. */
  recordAfterAnswer(userEvent: UserEvent, context: CallContext): void {
    this.inBackground(new Promise(setImmediate).then(() => this.record(userEvent, context)));
  }

  /** Commits a change together with its events, so that neither exists without the other. */
  async change(
    userEvents: UserEvent[],
    context: CallContext,
    work: (manager: EntityManager) => Promise<unknown>,
  ): Promise<void> {
    const events = userEvents.flatMap((userEvent) => this.eventsOf(userEvent, context));
    await this.database.atomically(async (manager) => {
      await work(manager);
      await manager.insert(PendingEvent, events);
    });
    await this.deliverStored(events);
  }

  /** The same for a change that only adds rows, which may be many. */
  async insert(userEvent: UserEvent, context: CallContext, tables: NewRows[]): Promise<void> {
    const events = this.eventsOf(userEvent, context);
    const all: NewRows[] = [...tables, [PendingEvent, events]];
    await this.database.insertAtomically(all.map((rows) => insertOf(this.database, rows)));
    await this.deliverStored(events);
  }

  async onModuleDestroy(): Promise<void> {
    while (this.background.size > 0) await Promise.all(this.background);
  }

  private eventsOf(userEvent: UserEvent, { requestId, actor }: CallContext): PendingEvent[] {
    const { operation, outcome = 'ok', users = [], reason = null } = userEvent;
    const common = { requestId, actor: actor ?? null, operation, outcome, reason, claim: null };
    const times = { occurredAt: Date.now(), dueAt: this.outbox.claimEnd() };
    const length = Math.max(1, Math.ceil(users.length / LIMITS.batchItems));
    return Array.from({ length }, (_, at) => ({
      id: uuidV7(),
      ...common,
      ...times,
      userIds: users.slice(at * LIMITS.batchItems, (at + 1) * LIMITS.batchItems).join(','),
    }));
  }

  private async deliverStored(events: PendingEvent[]): Promise<void> {
    const deliveries = events.map((event) => this.outbox.send(event));
    this.inBackground(this.outbox.acknowledge(events, deliveries));
    await this.succeedsInTime(Promise.all(deliveries));
  }

  private succeedsInTime(delivery: Promise<unknown>): Promise<boolean> {
    return new Promise((resolve) => {
      let isLate = false;
      const timer = setTimeout(() => {
        isLate = true;
        this.lateDeliveries += 1;
        resolve(false);
      }, DELIVERY_WAIT_MS);
      const end = (hasArrived: boolean) => () => {
        clearTimeout(timer);
        if (isLate) this.lateDeliveries -= 1;
        resolve(hasArrived);
      };
      delivery.then(end(true), end(false));
    });
  }

  private inBackground(work: Promise<void>): void {
    const tracked = work
      .catch((err: unknown) => this.logger.warn({ err }, 'an event has not reached the trail'))
      .finally(() => this.background.delete(tracked));
    this.background.add(tracked);
  }
}

/** TypeORM's insert builder would cost an import more than its encryption. */
function insertOf(database: UsersDatabase, [entity, rows]: NewRows): Insert {
  const { tableName, columns } = database.getMetadata(entity);
  const valuesOf = (row: object) =>
    columns.map(({ propertyName }) => (row as Record<string, SqlValue>)[propertyName] ?? null);
  return {
    table: tableName,
    columns: columns.map(({ databaseName }) => databaseName),
    rows: rows.map(valuesOf),
  };
}
