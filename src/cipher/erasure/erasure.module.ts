import { Module } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { MINUTE, SECOND } from '../../common/base/time';
import { KeysDatabase } from '../../common/database/database';
import { Scheduler } from '../../common/scheduling/scheduler';
import { AuditModule } from '../audit/audit.module';
import { KeysModule } from '../keys/keys.module';
import { DeadlineCorrection } from './deadline-correction';
import { ErasedUsers } from './erased-users';
import { ErasureController } from './erasure.controller';
import * as entities from './erasure.entities';
import { Finality } from './finality';
import { JournalReader } from './journal/journal-reader';
import { JournalUpkeep } from './journal/journal-upkeep';
import { JournalWriter } from './journal/journal-writer';
import { KeyTransitions } from './key-transitions';
import { NAMESPACE_REFRESH_MS, Namespaces } from './namespaces';
import { Replayer } from './replayer';
import { ClosedSubjects, CLOSING_REFRESH_MS } from './restrictions/closed-subjects';
import { RestrictionStore } from './restrictions/restriction-store';
import * as restrictionEntities from './restrictions/restriction.entities';
import { Restrictions } from './restrictions/restrictions';
import { RestrictionsController } from './restrictions/restrictions.controller';
import { Shredder } from './shredder';
import { SubjectKeys } from './subject-keys';
import { SubjectShreds } from './subject-shreds';
import { Sweeper } from './sweeper';
import { TrustedClock } from './trusted-clock';
import { WaitingShreds } from './waiting-shreds';

const ENTITIES = Object.values({ ...entities, ...restrictionEntities }).filter(
  (entity) => typeof entity === 'function',
);
const EXPORTED = [
  ClosedSubjects,
  ErasedUsers,
  Finality,
  Namespaces,
  Replayer,
  Restrictions,
  Shredder,
  Sweeper,
  TrustedClock,
];

@Module({
  imports: [TypeOrmModule.forFeature(ENTITIES, 'keys'), AuditModule, KeysModule],
  controllers: [ErasureController, RestrictionsController],
  providers: [
    ...EXPORTED,
    DeadlineCorrection,
    JournalReader,
    JournalUpkeep,
    JournalWriter,
    KeyTransitions,
    RestrictionStore,
    SubjectKeys,
    SubjectShreds,
    WaitingShreds,
  ],
  exports: EXPORTED,
})
export class ErasureModule {
  constructor(
    sweeper: Sweeper,
    clock: TrustedClock,
    correction: DeadlineCorrection,
    namespaces: Namespaces,
    closed: ClosedSubjects,
    journal: JournalReader,
    database: KeysDatabase,
    scheduler: Scheduler,
  ) {
    scheduler.every(SECOND, 'watch the clock', () => clock.watch());
    scheduler.every(SECOND, 'correct deadlines', () => correction.run());
    scheduler.every(SECOND, 'destroy expired keys', () => sweeper.sweepExpired());
    scheduler.every(SECOND, 'end undo windows', () => sweeper.sweepWaiting());
    scheduler.every(MINUTE, 'forget ended shreds', () => sweeper.forgetEndedShreds());
    scheduler.every(SECOND, 'scrub the key database', () => database.finishScrub());
    scheduler.every(NAMESPACE_REFRESH_MS, 'refresh namespaces', () => namespaces.refresh());
    scheduler.every(CLOSING_REFRESH_MS, 'watch for closed subjects', () => closed.refresh());
    // For an erasure whose commit failed after its line was written.
    scheduler.every(10 * SECOND, 'apply the erasure journal', () => journal.catchUp());
  }
}
