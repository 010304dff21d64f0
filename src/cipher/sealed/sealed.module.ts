import { Module } from '@nestjs/common';
import { CipherModule } from '../cipher.module';
import { SealedController } from './sealed.controller';
import { SealedService } from './sealed.service';
import { SubjectKeyStore } from './subject-key-store';

@Module({
  imports: [CipherModule],
  controllers: [SealedController],
  providers: [SealedService, SubjectKeyStore],
})
export class SealedModule {}
