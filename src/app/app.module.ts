import { type DynamicModule, Module, type Provider, type Type } from '@nestjs/common';
import { Guard } from '../access/guard';
import { CipherModule } from '../cipher/cipher.module';
import { ConsoleModule } from '../console/console.module';
import { LocalGatewayModule, RemoteGatewayModule } from '../gateway/gateway.modules';
import { Keyring } from '../keyring/keyring';
import { OperationsModule } from '../operations/operations.module';
import { Chores } from '../platform/chores';
import { Settings } from '../platform/config/settings';
import { KeysDatabase, UsersDatabase } from '../platform/database/database';
import { Logger } from '../platform/logger';
import { Metrics } from '../platform/metrics';
import { Readiness } from '../platform/readiness';
import { KeyTransferModule, UserTransferModule } from '../transfer/transfer.modules';
import { UserModule } from '../users/user.module';
import { ApiDescription } from './api-description';
import { DocsController } from './docs.controller';
import { HealthController } from './health.controller';
import type { Stores } from './stores';

@Module({})
class PlatformModule {}

/** Holds the modules of whichever sides have their database open. */
@Module({ controllers: [HealthController, DocsController], providers: [ApiDescription] })
export class AppModule {
  static of(settings: Settings, logger: Logger, stores: Stores): DynamicModule {
    const providers: Provider[] = [
      { provide: Settings, useValue: settings },
      { provide: Logger, useValue: logger },
      Chores,
      Guard,
      Metrics,
      Readiness,
    ];
    const modules: Type[] = [];
    if (stores.keys) {
      providers.push({ provide: KeysDatabase, useValue: stores.keys });
      providers.push({ provide: Keyring, useValue: stores.keyring });
      modules.push(CipherModule, OperationsModule, KeyTransferModule);
    }
    if (stores.users) {
      providers.push({ provide: UsersDatabase, useValue: stores.users });
      modules.push(
        stores.keys ? LocalGatewayModule : RemoteGatewayModule,
        UserModule,
        UserTransferModule,
        ConsoleModule,
      );
    }
    const platform = { module: PlatformModule, global: true, providers, exports: providers };
    return { module: AppModule, imports: [platform, ...modules] };
  }
}
