import { Injectable } from '@nestjs/common';
import type { ClientOrigin } from '../common/access/origin';
import { SharedCommit } from './commit/shared-commit';
import { ErasedUsers } from './erasure/erased-users';
import { isUserId } from './erasure/erasure.dto';
import { Keyring } from './keyring/keyring';
import type { UserEventRequest } from './user-event.dto';

/** Records what the user service reports. */
@Injectable()
export class UserEvents {
  constructor(
    private readonly keyring: Keyring,
    private readonly commit: SharedCommit,
    private readonly erasedUsers: ErasedUsers,
  ) {}

  async record(origin: ClientOrigin, events: UserEventRequest[]): Promise<void> {
    for (const { operation, outcome, target } of events)
      if (operation === 'user.delete' && outcome === 'ok' && isUserId(target))
        await this.erasedUsers.addReported(origin, target);
    await this.commit.append(
      events.map(({ subject, ...event }) => {
        const subjectHash = subject ? this.keyring.hashSubject(origin.namespace, subject) : null;
        return { origin, ...event, subjectHash };
      }),
    );
  }
}
