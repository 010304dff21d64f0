import { Module } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { Guard } from '../../common/access/guard';
import { kindOfToken } from '../../common/access/token';
import { SECOND } from '../../common/base/time';
import { Scheduler } from '../../common/scheduling/scheduler';
import { KeysModule } from '../keys/keys.module';
import { ClientAdmin } from './client-admin';
import { ClientDirectory } from './client-directory';
import { ClientRow } from './client.entity';
import { WhoamiController } from './whoami.controller';

@Module({
  imports: [TypeOrmModule.forFeature([ClientRow], 'keys'), KeysModule],
  controllers: [WhoamiController],
  providers: [ClientAdmin, ClientDirectory],
  exports: [ClientDirectory],
})
export class ClientsModule {
  constructor(guard: Guard, clients: ClientDirectory, scheduler: Scheduler) {
    guard.identifyWith('client', (token) =>
      kindOfToken(token) === 'static' ? clients.identify(token) : undefined,
    );
    scheduler.every(SECOND, 'refresh clients', clients.refresh);
  }
}
