import { Module } from '@nestjs/common';
import { Guard } from '../common/access/guard';
import type { Operation } from '../common/access/operations';
import { originOf } from '../common/access/request-parameters';
import { ActivityModule } from './activity/activity.module';
import { ApplyModule } from './apply/apply.module';
import { AuditController } from './audit.controller';
import { AuditModule } from './audit/audit.module';
import { BudgetsModule } from './budgets/budgets.module';
import { CipherController } from './cipher.controller';
import { CipherService } from './cipher.service';
import { ClientsModule } from './clients/clients.module';
import { SharedCommit } from './commit/shared-commit';
import { ErasureModule } from './erasure/erasure.module';
import { IssuersModule } from './issuers/issuers.module';
import { KeysModule } from './keys/keys.module';
import { MaintenanceModule } from './maintenance/maintenance.module';
import { SubjectCheckController } from './subject-check.controller';
import { UserEvents } from './user-events';

@Module({
  imports: [
    ActivityModule,
    ApplyModule,
    AuditModule,
    BudgetsModule,
    ClientsModule,
    ErasureModule,
    IssuersModule,
    KeysModule,
    MaintenanceModule,
  ],
  controllers: [CipherController, AuditController, SubjectCheckController],
  providers: [CipherService, UserEvents],
  exports: [CipherService, UserEvents, AuditModule, BudgetsModule, ErasureModule, KeysModule],
})
export class CipherModule {
  constructor(guard: Guard, commit: SharedCommit) {
    guard.recordRefusalsWith(
      [
        'encrypt',
        'decrypt',
        'seal',
        'open',
        'lease',
        'shred',
        'subject.keys',
        'subject.check',
        'subject.reopen',
        'hold',
        'hold.release',
        'hold.search',
        'blind-index',
        'audit.search',
        'audit.exposure',
        'audit.event',
        'budget.draw',
      ],
      (request, problem) => {
        const operation = request.permission?.audit as Operation;
        return commit.append([{ origin: originOf(request), operation, outcome: problem.code }]);
      },
    );
  }
}
