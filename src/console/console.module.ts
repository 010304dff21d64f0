import { Module } from '@nestjs/common';
import { LoginModule } from '../users/login/login.module';
import { AuditPageController, ConsoleController, FilesController } from './console.controllers';

@Module({ controllers: [FilesController] })
class FilesModule {}

/** Served by the user service. */
@Module({ imports: [FilesModule, LoginModule], controllers: [ConsoleController] })
export class ConsoleModule {}

/** Served by the cipher service. */
@Module({ imports: [FilesModule], controllers: [AuditPageController] })
export class AuditPageModule {}
