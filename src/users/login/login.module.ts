import { Module } from '@nestjs/common';
import { InjectRepository, TypeOrmModule } from '@nestjs/typeorm';
import { In, LessThan, Repository } from 'typeorm';
import { Guard } from '../../common/access/guard';
import { SECOND } from '../../common/base/time';
import { Scheduler } from '../../common/scheduling/scheduler';
import { TrailModule } from '../trail/trail.module';
import { Accounts } from './accounts';
import { Admins } from './admins';
import { AdminsController } from './admins.controller';
import { FailedLogins } from './failed-logins';
import { HashingQueue } from './hashing-queue';
import { Lockout } from './lockout';
import { LoginController } from './login.controller';
import { Account, AttemptsRow, PasswordReset, SecretRow, SessionRow } from './login.entities';
import { LoginService } from './login.service';
import { Passwords } from './passwords';
import { ServiceSecrets } from './service-secrets';
import { Sessions } from './sessions';

const SHARED = [Accounts, HashingQueue, Lockout, LoginService, Passwords];

@Module({
  imports: [
    TypeOrmModule.forFeature([Account, AttemptsRow, PasswordReset, SecretRow, SessionRow], 'users'),
    TrailModule,
  ],
  controllers: [AdminsController, LoginController],
  providers: [...SHARED, Admins, FailedLogins, ServiceSecrets, Sessions],
  exports: [...SHARED, TrailModule, TypeOrmModule],
})
export class LoginModule {
  constructor(
    guard: Guard,
    sessions: Sessions,
    secrets: ServiceSecrets,
    @InjectRepository(SessionRow, 'users') sessionRows: Repository<SessionRow>,
    @InjectRepository(AttemptsRow, 'users') attempts: Repository<AttemptsRow>,
    scheduler: Scheduler,
  ) {
    guard.identifyWith('user', (token) => sessions.identify(token));
    scheduler.every(2 * SECOND, 'open the service secrets', () => secrets.preload());
    scheduler.every(5 * SECOND, 'forget old sessions', () => deleteExpired(sessionRows));
    scheduler.every(5 * SECOND, 'forget old attempts', () => deleteExpired(attempts));
  }
}

/** Deletes a limited number at a time, so that no other write waits long. */
async function deleteExpired(
  table: Repository<SessionRow> | Repository<AttemptsRow>,
): Promise<void> {
  const rows = table as Repository<SessionRow>;
  const expired = { expiresAt: LessThan(Date.now()) };
  const found = await rows.find({ select: { id: true }, where: expired, take: 1000 });
  if (found.length > 0) await rows.delete({ ...expired, id: In(found.map(({ id }) => id)) });
}
