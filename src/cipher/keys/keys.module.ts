import { Module } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { CommitModule } from '../commit/commit.module';
import { KeyRepository } from './key-repository';
import { KeyStore } from './key-store';
import { RecordKeyRow } from './record-key.entity';

@Module({
  imports: [TypeOrmModule.forFeature([RecordKeyRow], 'keys'), CommitModule],
  providers: [KeyRepository, KeyStore],
  exports: [KeyRepository, KeyStore, CommitModule],
})
export class KeysModule {}
