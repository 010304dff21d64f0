import { Module } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { SECOND } from '../../common/base/time';
import { Scheduler } from '../../common/scheduling/scheduler';
import { CallerBudgets } from './caller-budgets';
import { Outbox } from './outbox';
import { PendingEvent } from './pending-event.entity';
import { UserTrail } from './user-trail';

@Module({
  imports: [TypeOrmModule.forFeature([PendingEvent], 'users')],
  providers: [Outbox, CallerBudgets, UserTrail],
  exports: [CallerBudgets, UserTrail],
})
export class TrailModule {
  constructor(outbox: Outbox, scheduler: Scheduler) {
    scheduler.every(2 * SECOND, 'deliver events to the trail', () => outbox.deliverOverdue());
  }
}
