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
import { RootKeyWatch } from './root-key-watch';

@Module({
  imports: [TypeOrmModule.forFeature([KeyringRow, KeyringState, FormerRootKey], 'keys')],
  providers: [
    {
      provide: Keyring,
      inject: [KeysDatabase, Settings, Logger],
      useFactory: (database: KeysDatabase, settings: Settings, logger: Logger) =>
        Keyring.open(database, settings, logger),
    },
    RootKeyWatch,
  ],
  exports: [Keyring],
})
export class KeyringModule {
  constructor(
    keyring: Keyring,
    watch: RootKeyWatch,
    settings: Settings,
    scheduler: Scheduler,
    readiness: Readiness,
  ) {
    scheduler.every(SECOND, 'refresh the keyring', keyring.refresh);
    scheduler.every(settings.rootKeyProbeSeconds * SECOND, 'probe the root key', () =>
      watch.probe(),
    );
    scheduler.every(SECOND, "renew the root key's token", () => watch.renewIfDue());
    readiness.require('the keyring cannot be read', keyring.refresh);
  }
}
