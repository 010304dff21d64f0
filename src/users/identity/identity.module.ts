import { Module } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { SECOND } from '../../common/base/time';
import { UsersDatabase } from '../../common/database/database';
import { Readiness } from '../../common/http/readiness';
import { Scheduler } from '../../common/scheduling/scheduler';
import { Account } from '../login/login.entities';
import { LoginModule } from '../login/login.module';
import { Eraser } from './eraser';
import { IdcardLookup } from './idcard-lookup';
import { IdentityCipher } from './identity-cipher';
import { IdentityReader } from './identity-reader';
import { IdentityRow, PendingShred } from './identity.entities';
import { MaskedReads } from './masked-reads';
import { UserDirectory } from './user-directory';
import { UserStore } from './user-store';

const PROVIDERS = [
  Eraser,
  IdcardLookup,
  IdentityCipher,
  IdentityReader,
  MaskedReads,
  UserDirectory,
  UserStore,
];

@Module({
  imports: [TypeOrmModule.forFeature([IdentityRow, PendingShred], 'users'), LoginModule],
  providers: PROVIDERS,
  exports: [...PROVIDERS, LoginModule],
})
export class IdentityModule {
  constructor(eraser: Eraser, database: UsersDatabase, scheduler: Scheduler, readiness: Readiness) {
    scheduler.every(2 * SECOND, 'finish interrupted shreds', () => eraser.shredAllPending());
    scheduler.every(5 * SECOND, 'watch for legal holds', () => eraser.watchHolds());
    scheduler.every(SECOND, 'scrub the users database', () => database.finishScrub());
    readiness.require('the users database cannot be read', () => database.manager.exists(Account));
  }
}
