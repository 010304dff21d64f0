import { Module } from '@nestjs/common';
import { CipherModule } from '../cipher/cipher.module';
import { KeyInspector } from './key-inspector';
import { KeyRotation } from './key-rotation';
import { RootRotation } from './root-rotation';
import { ShredReplay } from './shred-replay';

@Module({
  imports: [CipherModule],
  providers: [KeyInspector, KeyRotation, RootRotation, ShredReplay],
})
export class OperationsModule {}
