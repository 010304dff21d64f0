import { Module } from '@nestjs/common';
import { CipherModule } from '../cipher.module';
import { ImportedKeys } from './imported-keys';
import { Decrypter } from './decrypter';
import { StartupController } from './startup.controller';
import { TRANSIT_CONTROLLERS } from './transit.controller';
import { TransitService } from './transit.service';

@Module({
  imports: [CipherModule],
  controllers: [StartupController, ...TRANSIT_CONTROLLERS],
  providers: [TransitService, Decrypter, ImportedKeys],
})
export class TransitModule {}
