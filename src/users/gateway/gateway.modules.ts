import { Global, Module } from '@nestjs/common';
import { BulkSealer } from '../../cipher/bulk/bulk-sealer';
import { CipherModule } from '../../cipher/cipher.module';
import { Guard } from '../../common/access/guard';
import { ReadBudget } from '../../common/access/read-budget';
import { CipherConnection } from './cipher-connection';
import { CipherGateway } from './cipher-gateway';
import { LocalGateway } from './local-gateway';
import { RemoteGateway } from './remote-gateway';

@Global()
@Module({
  imports: [CipherModule],
  providers: [BulkSealer, { provide: CipherGateway, useClass: LocalGateway }],
  exports: [CipherGateway],
})
export class LocalGatewayModule {}

@Global()
@Module({
  providers: [
    CipherConnection,
    ReadBudget,
    RemoteGateway,
    { provide: CipherGateway, useExisting: RemoteGateway },
  ],
  exports: [CipherGateway],
})
export class RemoteGatewayModule {
  constructor(guard: Guard, gateway: RemoteGateway) {
    guard.identifyWith('client', (token, requestId) => gateway.identify(token, requestId));
  }
}
