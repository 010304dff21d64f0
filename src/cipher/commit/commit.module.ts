import { Module } from '@nestjs/common';
import { MINUTE } from '../../common/base/time';
import { Readiness } from '../../common/http/readiness';
import { Scheduler } from '../../common/scheduling/scheduler';
import { KeyringModule } from '../keyring/keyring.module';
import { SharedCommit } from './shared-commit';

@Module({
  imports: [KeyringModule],
  providers: [SharedCommit],
  exports: [SharedCommit, KeyringModule],
})
export class CommitModule {
  constructor(commit: SharedCommit, scheduler: Scheduler, readiness: Readiness) {
    scheduler.every(MINUTE, 'log the audit head', () => commit.logHead());
    readiness.require('the audit trail cannot be written', () => commit.assertWritable());
  }
}
