import { Module } from '@nestjs/common';
import { CommitModule } from '../commit/commit.module';
import { ErasureModule } from '../erasure/erasure.module';
import { Applier } from './applier';

@Module({ imports: [CommitModule, ErasureModule], providers: [Applier] })
export class ApplyModule {}
