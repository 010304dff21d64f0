import { Module } from '@nestjs/common';
import { Guard } from '../access/guard';
import { contextOf } from '../gateway/call-context';
import { LoginModule } from '../login/login.module';
import { wellFormedUserId } from '../login/user-id';
import { Chores } from '../platform/chores';
import { UsersDatabase } from '../platform/database/database';
import { Readiness } from '../platform/readiness';
import { SECOND } from '../platform/time';
import { Eraser } from './eraser';
import { IdcardLookup } from './idcard-lookup';
import { IdentityCipher } from './identity-cipher';
import { IdentityReader } from './identity-reader';
import { UserDirectory } from './user-directory';
import { UserStore } from './user-store';
import { UsersController } from './users.controller';
import { UsersService } from './users.service';

@Module({
  imports: [LoginModule],
  controllers: [UsersController],
  providers: [
    Eraser,
    IdcardLookup,
    IdentityCipher,
    IdentityReader,
    UserDirectory,
    UserStore,
    UsersService,
  ],
  exports: [IdentityCipher, UserStore, LoginModule],
})
export class UserModule {
  constructor(
    guard: Guard,
    reader: IdentityReader,
    eraser: Eraser,
    database: UsersDatabase,
    chores: Chores,
    readiness: Readiness,
  ) {
    guard.recordRefusalsWith(['user.reveal'], (request, problem) =>
      reader.recordRefusal('user.reveal', wellFormedUserId(request), problem, contextOf(request)),
    );
    chores.every(2 * SECOND, 'finish interrupted shreds', () => eraser.payDebts());
    chores.every(SECOND, 'scrub the users database', () => database.finishScrub());
    readiness.require('the users database cannot be read', () =>
      database.run((session) => session.select('SELECT 1 FROM accounts LIMIT 1')),
    );
  }
}
