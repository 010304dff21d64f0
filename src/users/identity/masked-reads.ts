import { Injectable } from '@nestjs/common';
import type { Page } from '../../common/http/page';
import type { CallContext } from '../gateway/cipher-gateway';
import { UserTrail } from '../trail/user-trail';
import { UserDirectory } from './user-directory';
import type { MaskedUser, UserListQuery } from './users.dto';

/** Reads the directory for callers, and records each read in the audit trail. */
@Injectable()
export class MaskedReads {
  constructor(
    private readonly directory: UserDirectory,
    private readonly trail: UserTrail,
  ) {}

  async get(id: string, context: CallContext): Promise<MaskedUser> {
    const user = await this.directory.get(id);
    await this.trail.record({ operation: 'user.read', users: [id] }, context);
    return user;
  }

  /** The prefix stays out of the trail, as people type ID numbers into the search field. */
  async list(query: UserListQuery, context: CallContext): Promise<Page<MaskedUser>> {
    const page = await this.directory.list(query);
    const reason = `${page.items.length} listed`;
    await this.trail.record({ operation: 'user.list', reason }, context);
    return page;
  }
}
