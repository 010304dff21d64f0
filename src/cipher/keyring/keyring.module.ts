import { Module } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { SECOND } from '../../common/base/time';
import { Settings } from '../../common/config/settings';
import { KeysDatabase } from '../../common/database/database';
import { Logger } from '../../common/observability/logger';
import { Readiness } from '../../common/http/readiness';
import { Scheduler } from '../../common/scheduling/scheduler';
import { Keyring } from './keyring';
import { FormerRootKey, KeyringRow, KeyringState } from './keyring.entities';

@Module({
  imports: [TypeOrmModule.forFeature([KeyringRow, KeyringState, FormerRootKey], 'keys')],
  providers: [
    {
      provide: Keyring,
      inject: [KeysDatabase, Settings, Logger],
      useFactory: (database: KeysDatabase, settings: Settings, logger: Logger) =>
        Keyring.open(database, settings, logger),
    },
  ],
  exports: [Keyring],
})
export class KeyringModule {
  constructor(keyring: Keyring, scheduler: Scheduler, readiness: Readiness) {
    scheduler.every(SECOND, 'refresh the keyring', keyring.refresh);
    readiness.require('the keyring cannot be read', keyring.refresh);
  }
}
