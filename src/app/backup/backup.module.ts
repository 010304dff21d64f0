import { type DynamicModule, Module } from '@nestjs/common';
import { APP_GUARD } from '@nestjs/core';
import { TypeOrmModule } from '@nestjs/typeorm';
import { dirname } from 'node:path';
import { CipherModule } from '../../cipher/cipher.module';
import { SECOND } from '../../common/base/time';
import { KeysDatabase } from '../../common/database/database';
import { Logger } from '../../common/observability/logger';
import { Scheduler } from '../../common/scheduling/scheduler';
import { ErasureCursor } from '../../users/identity/erasure-cursor.entity';
import { IdentityModule } from '../../users/identity/identity.module';
import { removeAbandonedScratch } from './scratch-folder';
import { ShredReplay } from './shred-replay';
import { TrailExport } from './trail-export';
import { LocalCatchUp, RemoteCatchUp } from './user-catch-up';

@Module({ imports: [CipherModule], providers: [ShredReplay, TrailExport] })
export class BackupModule {
  constructor({ location: { file } }: KeysDatabase, scheduler: Scheduler, logger: Logger) {
    if (!file) return;
    scheduler.every(2 * SECOND, 'remove abandoned copies of the store', () => {
      for (const folder of removeAbandonedScratch(dirname(file)))
        logger.warn({ folder }, 'removed what an interrupted backup or restore left');
    });
  }
}

@Module({ imports: [TypeOrmModule.forFeature([ErasureCursor], 'users'), IdentityModule] })
export class UserCatchUpModule {
  static of(cipherSide: 'local' | 'remote'): DynamicModule {
    const guard = { provide: APP_GUARD, useExisting: RemoteCatchUp };
    const providers = cipherSide === 'local' ? [LocalCatchUp] : [RemoteCatchUp, guard];
    return { module: UserCatchUpModule, providers };
  }
}
