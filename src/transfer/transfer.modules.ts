import { Module } from '@nestjs/common';
import { CipherModule } from '../cipher/cipher.module';
import { UserModule } from '../users/user.module';
import { KeyImport } from './key-import';
import { UserWriter } from './user-writer';

@Module({ imports: [CipherModule], providers: [KeyImport] })
export class KeyTransferModule {}

@Module({ imports: [UserModule], providers: [UserWriter] })
export class UserTransferModule {}
