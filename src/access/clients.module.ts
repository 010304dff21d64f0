import { Module } from '@nestjs/common';
import { AuditModule } from '../audit/audit.module';
import { Chores } from '../platform/chores';
import { SECOND } from '../platform/time';
import { ClientAdmin } from './client-admin';
import { ClientDirectory } from './client-directory';
import { Guard } from './guard';
import { WhoamiController } from './whoami.controller';

@Module({
  imports: [AuditModule],
  controllers: [WhoamiController],
  providers: [ClientAdmin, ClientDirectory],
})
export class ClientsModule {
  constructor(guard: Guard, clients: ClientDirectory, chores: Chores) {
    guard.identifyWith('client', (token) => clients.identify(token));
    chores.every(SECOND, 'refresh clients', clients.refresh);
  }
}
