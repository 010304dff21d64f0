import { Module } from '@nestjs/common';
import { ClientsModule } from '../access/clients.module';
import { Guard } from '../access/guard';
import { originOf } from '../access/request-parameters';
import type { Operation } from '../audit/audit-event';
import { AuditModule } from '../audit/audit.module';
import { SharedCommit } from '../audit/shared-commit';
import { Keyring } from '../keyring/keyring';
import { Chores } from '../platform/chores';
import { KeysDatabase } from '../platform/database/database';
import { Readiness } from '../platform/readiness';
import { SECOND } from '../platform/time';
import { AuditController } from './audit.controller';
import { CipherController } from './cipher.controller';
import { CipherService } from './cipher.service';
import { KeyStore } from './key-store';
import { Shredder } from './shredder';

@Module({
  imports: [AuditModule, ClientsModule],
  controllers: [CipherController, AuditController],
  providers: [CipherService, KeyStore, Shredder],
  exports: [CipherService, KeyStore, Shredder, AuditModule],
})
export class CipherModule {
  constructor(
    guard: Guard,
    commit: SharedCommit,
    keyring: Keyring,
    shredder: Shredder,
    database: KeysDatabase,
    chores: Chores,
    readiness: Readiness,
  ) {
    guard.recordRefusalsWith(['encrypt', 'decrypt', 'shred', 'blind-index'], (request, problem) => {
      const operation = request.permission?.audit as Operation;
      return commit.append([{ origin: originOf(request), operation, outcome: problem.code }]);
    });
    chores.every(SECOND, 'refresh the keyring', keyring.refresh);
    chores.every(SECOND, 'destroy expired keys', () => shredder.sweepExpired());
    chores.every(SECOND, 'scrub the key database', () => database.finishScrub());
    readiness.require('the keyring cannot be read', keyring.refresh);
  }
}
