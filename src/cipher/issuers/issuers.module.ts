import { Module } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { Guard } from '../../common/access/guard';
import { MINUTE, SECOND } from '../../common/base/time';
import { Scheduler } from '../../common/scheduling/scheduler';
import { ClientsModule } from '../clients/clients.module';
import { CommitModule } from '../commit/commit.module';
import { IssuerRow } from './issuer';
import { IssuerDirectory } from './issuer-directory';
import { JwtVerifier } from './jwt-verifier';
import { OutsideIdentities } from './outside-identities';
import { SignInController } from './sign-in.controller';

@Module({
  imports: [TypeOrmModule.forFeature([IssuerRow], 'keys'), ClientsModule, CommitModule],
  controllers: [SignInController],
  providers: [IssuerDirectory, JwtVerifier, OutsideIdentities],
  exports: [OutsideIdentities],
})
export class IssuersModule {
  constructor(
    guard: Guard,
    identities: OutsideIdentities,
    issuers: IssuerDirectory,
    scheduler: Scheduler,
  ) {
    guard.identifyWith('client', (token, requestId) => identities.authenticate(token, requestId));
    scheduler.every(SECOND, 'refresh issuers', () => issuers.known.length && issuers.refresh());
    scheduler.every(MINUTE, "refresh issuers' keys", () =>
      Promise.all(issuers.known.map(({ keys }) => keys.refresh())),
    );
  }
}
