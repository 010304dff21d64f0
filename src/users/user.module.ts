import { Module } from '@nestjs/common';
import type { FastifyRequest } from 'fastify';
import { Guard } from '../common/access/guard';
import { USER_OPERATIONS, type UserOperation } from '../common/access/user-operations';
import type { Problem } from '../common/base/errors';
import { contextOf } from './gateway/call-context';
import { IdentityModule } from './identity/identity.module';
import { wellFormedUserId } from './login/user-id';
import { UserTrail } from './trail/user-trail';
import { TransferModule } from './transfer/transfer.module';
import { UserReadsController } from './user-reads.controller';
import { UsersController } from './users.controller';
import { UsersService } from './users.service';

@Module({
  imports: [IdentityModule, TransferModule],
  controllers: [UsersController, UserReadsController],
  providers: [UsersService],
})
export class UserModule {
  constructor(guard: Guard, trail: UserTrail) {
    guard.recordRefusalsWith([...USER_OPERATIONS], (request, problem) =>
      recordRefusal(trail, request, problem),
    );
  }
}

const WITHOUT_SUBJECT: UserOperation[] = ['user.create', 'user.list', 'user.lookup', 'admin.list'];

/** Records an authenticated caller's refused request, under the user whom it concerned. */
function recordRefusal(
  trail: UserTrail,
  request: FastifyRequest,
  { code }: Problem,
): Promise<void> {
  const { caller, permission } = request;
  let operation = permission?.audit as UserOperation;
  const userId = WITHOUT_SUBJECT.includes(operation) ? undefined : wellFormedUserId(request);
  // One route serves both a reset and a change of one's own password.
  if (operation === 'user.password-reset' && caller?.kind === 'user' && caller.id === userId)
    operation = 'user.password-change';
  const users = userId ? [userId] : [];
  return trail.record({ operation, outcome: code, users }, contextOf(request));
}
