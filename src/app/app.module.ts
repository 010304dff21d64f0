import { type DynamicModule, Module, type Provider } from '@nestjs/common';
import { CipherModule } from '../cipher/cipher.module';
import { SealedModule } from '../cipher/sealed/sealed.module';
import { VaultLoginModule } from '../cipher/transit/login.controller';
import { TransitModule } from '../cipher/transit/transit.module';
import { Guard } from '../common/access/guard';
import { Settings } from '../common/config/settings';
import { Logger } from '../common/observability/logger';
import { Metrics } from '../common/observability/metrics';
import { Readiness } from '../common/http/readiness';
import { Scheduler } from '../common/scheduling/scheduler';
import { AuditPageModule, ConsoleModule } from '../console/console.module';
import { LocalGatewayModule, RemoteGatewayModule } from '../users/gateway/gateway.modules';
import { UserModule } from '../users/user.module';
import { ApiDescription } from './api-description';
import { BackupModule, UserCatchUpModule } from './backup/backup.module';
import { DocsController } from './docs.controller';
import { HealthController } from './health.controller';
import type { Stores } from './stores';

@Module({})
class CommonModule {}

/** Holds the modules of whichever sides have their database open. */
@Module({ controllers: [HealthController, DocsController], providers: [ApiDescription] })
export class AppModule {
  static of(settings: Settings, logger: Logger, stores: Stores): DynamicModule {
    const providers: Provider[] = [
      { provide: Settings, useValue: settings },
      { provide: Logger, useValue: logger },
      Scheduler,
      Guard,
      Metrics,
      Readiness,
    ];
    const common = { module: CommonModule, global: true, providers, exports: providers };
    const { keys, users } = stores.locations;
    const gateway = keys ? LocalGatewayModule : RemoteGatewayModule;
    const transit = TransitModule.at(settings.transitMounts);
    const cipherService = keys
      ? [CipherModule, SealedModule, transit, VaultLoginModule, BackupModule, AuditPageModule]
      : [];
    const catchUp = UserCatchUpModule.of(keys ? 'local' : 'remote');
    const userService = users ? [gateway, UserModule, catchUp, ConsoleModule] : [];
    return {
      module: AppModule,
      imports: [common, stores.module(), ...cipherService, ...userService],
    };
  }
}
