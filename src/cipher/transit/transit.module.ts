import { type DynamicModule, Module } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { VAULT_PREFIX } from '../../common/http/vault-wire';
import { CipherModule } from '../cipher.module';
import { Decrypter } from './decrypter';
import { Hmacs } from './hmacs';
import { ImportedKeys } from './imported-keys';
import { KeyImporter } from './key-importer';
import { KeyUsage } from './key-usage';
import { keysControllerAt } from './keys.controller';
import { StartupController } from './startup.controller';
import { TransitName } from './transit-name.entity';
import { TransitNames } from './transit-names';
import { transitControllersAt } from './transit.controller';
import { TransitService } from './transit.service';

@Module({
  imports: [TypeOrmModule.forFeature([TransitName], 'keys'), CipherModule],
  controllers: [StartupController],
  providers: [TransitService, TransitNames, Decrypter, Hmacs, ImportedKeys, KeyImporter, KeyUsage],
})
export class TransitModule {
  static at(mounts: string[]): DynamicModule {
    const paths = mounts.map((mount) => `${VAULT_PREFIX}/${mount}`);
    const controllers = [keysControllerAt(paths), ...transitControllersAt(paths)];
    return { module: TransitModule, controllers };
  }
}
