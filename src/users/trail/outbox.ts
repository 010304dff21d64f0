import { Injectable } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import { randomUUID } from 'node:crypto';
import { In, LessThanOrEqual, MoreThan, Or, Repository } from 'typeorm';
import { DAY, formatTime, SECOND } from '../../common/base/time';
import { Settings } from '../../common/config/settings';
import { CipherGateway } from '../gateway/cipher-gateway';
import { PendingEvent } from './pending-event.entity';

const ROWS_PER_ROUND = 50;
const LONGEST_RUN = 5 * SECOND;

/** Delivers events to the audit trail, each at least once. */
@Injectable()
export class Outbox {
  constructor(
    @InjectRepository(PendingEvent, 'users') private readonly events: Repository<PendingEvent>,
    private readonly gateway: CipherGateway,
    private readonly settings: Settings,
  ) {}

  /** After this time, a delivery that begins now has ended or died with its process. */
  claimEnd(): number {
    return Date.now() + 3 * this.settings.databaseTimeoutMs;
  }

  async store(event: PendingEvent): Promise<void> {
    await this.events.insert(event);
  }

  send({ operation, outcome, userIds, reason, requestId, actor }: PendingEvent): Promise<void> {
    const entries = userIds
      ? userIds.split(',').map((id) => ({ operation, outcome, subject: id, target: id }))
      : [{ operation, outcome }];
    const context = { requestId, actor: actor ?? undefined, reason: reason ?? undefined };
    return this.gateway.recordAll(entries, context);
  }

  /** Deletes the events that were delivered. If any failed, it requeues those and throws. */
  async acknowledge(events: PendingEvent[], deliveries: Promise<void>[]): Promise<void> {
    const results = await Promise.allSettled(deliveries);
    const idsOf = (status: string) =>
      events.filter((_, at) => results[at]?.status === status).map(({ id }) => id);
    const [arrived, failed] = [idsOf('fulfilled'), idsOf('rejected')];
    if (arrived.length > 0) await this.events.delete({ id: In(arrived) });
    if (failed.length > 0) await this.events.update({ id: In(failed) }, { dueAt: Date.now() });
    await Promise.all(deliveries);
  }

  async deliverOverdue(): Promise<void> {
    const end = performance.now() + LONGEST_RUN;
    // One row first, so that an outage costs one call each time.
    for (let count = 1; performance.now() < end; count = ROWS_PER_ROUND) {
      const events = await this.claim(count);
      if (events.length === 0) return;
      await this.acknowledge(
        events,
        events.map((event) => this.send(withOriginalTime(event))),
      );
    }
  }

  /** Of several instances, only one gets each row. */
  private async claim(count: number): Promise<PendingEvent[]> {
    const now = Date.now();
    const due = await this.events.find({
      select: { id: true },
      where: { dueAt: LessThanOrEqual(now) },
      order: { dueAt: 'ASC' },
      take: count,
    });
    // A claim that ends this late was made by a wrong clock.
    const misdated = MoreThan(now + DAY);
    if (due.length === 0)
      due.push(...(await this.events.find({ where: { dueAt: misdated }, take: count })));
    if (due.length === 0) return [];
    const [id, claim] = [In(due.map((row) => row.id)), randomUUID()];
    const dueAt = Or(LessThanOrEqual(now), misdated);
    await this.events.update({ id, dueAt }, { dueAt: this.claimEnd(), claim });
    return this.events.find({ where: { id, claim }, order: { occurredAt: 'ASC' } });
  }
}

// An entry's time is that of its commit, so a late event gives its real time in the reason.
function withOriginalTime(event: PendingEvent): PendingEvent {
  const happened = `happened at ${formatTime(event.occurredAt)}`;
  return { ...event, reason: event.reason ? `${event.reason}; ${happened}` : happened };
}
