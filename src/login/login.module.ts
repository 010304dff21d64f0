import { Module } from '@nestjs/common';
import { Guard } from '../access/guard';
import { Chores } from '../platform/chores';
import { UsersDatabase } from '../platform/database/database';
import { SECOND } from '../platform/time';
import { Accounts } from './accounts';
import { Admins } from './admins';
import { deleteExpired } from './expired-rows';
import { HashingQueue } from './hashing-queue';
import { Lockout } from './lockout';
import { LoginController } from './login.controller';
import { LoginService } from './login.service';
import { Passwords } from './passwords';
import { ServiceSecrets } from './service-secrets';
import { Sessions } from './sessions';

const SHARED = [Accounts, HashingQueue, Lockout, LoginService, Passwords];

@Module({
  controllers: [LoginController],
  providers: [...SHARED, Admins, ServiceSecrets, Sessions],
  exports: SHARED,
})
export class LoginModule {
  constructor(
    guard: Guard,
    sessions: Sessions,
    secrets: ServiceSecrets,
    database: UsersDatabase,
    chores: Chores,
  ) {
    guard.identifyWith('user', (token) => sessions.identify(token));
    chores.every(2 * SECOND, 'open the service secrets', () => secrets.preload());
    for (const table of ['sessions', 'attempts'])
      chores.every(5 * SECOND, `forget old ${table}`, () =>
        database.run((session) => deleteExpired(session, table)),
      );
  }
}
