import { Injectable } from '@nestjs/common';
import { RateLimiter } from '../../common/access/rate-limiter';
import { MINUTE } from '../../common/base/time';
import { Logger } from '../../common/observability/logger';
import type { CallContext } from '../gateway/cipher-gateway';
import { type UserEvent, UserTrail } from '../trail/user-trail';

/** Of each kind, in each process. */
const ENTRIES_PER_MINUTE = 60;

/**
 * Records failed logins and lockouts of accounts that exist. The lockout limits the entries for
 * one account, and the rate limit here limits those for all accounts together.
 */
@Injectable()
export class FailedLogins {
  private readonly limiter = new RateLimiter(MINUTE);

  constructor(
    private readonly trail: UserTrail,
    private readonly logger: Logger,
  ) {}

  record(userEvent: UserEvent, context: CallContext): void {
    const { operation, users } = userEvent;
    if (this.limiter.admits(operation, ENTRIES_PER_MINUTE))
      this.trail.recordAfterAnswer(userEvent, context);
    else
      this.logger.warn(
        { requestId: context.requestId, operation, userId: users?.[0] },
        'too many failed logins for the trail',
      );
  }
}
