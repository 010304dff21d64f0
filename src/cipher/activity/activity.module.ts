import { Module } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { MINUTE, SECOND } from '../../common/base/time';
import { Scheduler } from '../../common/scheduling/scheduler';
import { AuditModule } from '../audit/audit.module';
import { ErasureModule } from '../erasure/erasure.module';
import { KeysModule } from '../keys/keys.module';
import { ActivityController } from './activity.controller';
import { ActivityCount, ActivityCursor } from './activity.entities';
import { Chart } from './chart';
import { CountStore } from './count-store';
import { Counter } from './counter';
import { ClientReads } from './exposure/client-reads';
import { ExposureReports } from './exposure/exposure-reports';
import { SubjectRecords } from './subject-records';
import { TrailScan } from './trail-scan';

@Module({
  imports: [
    TypeOrmModule.forFeature([ActivityCount, ActivityCursor], 'keys'),
    AuditModule,
    ErasureModule,
    KeysModule,
  ],
  controllers: [ActivityController],
  providers: [Chart, ClientReads, Counter, CountStore, ExposureReports, SubjectRecords, TrailScan],
})
export class ActivityModule {
  constructor(counter: Counter, exposure: ExposureReports, scheduler: Scheduler) {
    // Does not wait, or a long count would hold up a shutdown.
    scheduler.every(10 * SECOND, 'count the trail', () => counter.catchUp(0));
    scheduler.every(MINUTE, 'forget exposure reports', () => exposure.forgetUnused());
  }
}
