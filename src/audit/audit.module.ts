import { Module } from '@nestjs/common';
import { Chores } from '../platform/chores';
import { Readiness } from '../platform/readiness';
import { MINUTE } from '../platform/time';
import { AuditService } from './audit.service';
import { SharedCommit } from './shared-commit';
import { TrailPruner } from './trail-pruner';
import { TrailReader } from './trail-reader';

@Module({
  providers: [SharedCommit, AuditService, TrailReader, TrailPruner],
  exports: [SharedCommit, AuditService],
})
export class AuditModule {
  constructor(commit: SharedCommit, chores: Chores, readiness: Readiness) {
    chores.every(MINUTE, 'log the audit head', () => commit.logHead());
    readiness.require('the audit trail cannot be written', () => commit.assertWritable());
  }
}
