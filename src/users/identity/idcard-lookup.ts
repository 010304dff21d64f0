import { Injectable } from '@nestjs/common';
import type { Caller } from '../../common/access/caller';
import { Settings } from '../../common/config/settings';
import type { CallContext } from '../gateway/cipher-gateway';
import { CallerBudgets } from '../trail/caller-budgets';
import { UserTrail } from '../trail/user-trail';
import { cleanIdcard } from './idcard';
import { IdentityCipher } from './identity-cipher';
import { UserDirectory } from './user-directory';
import type { LookupRequest, LookupResult } from './users.dto';

/**
 * Finds users through the blind index of their ID number, and decrypts nothing. A hit confirms
 * a guessed number, so it enters that user's access log.
 */
@Injectable()
export class IdcardLookup {
  constructor(
    private readonly settings: Settings,
    private readonly cipher: IdentityCipher,
    private readonly directory: UserDirectory,
    private readonly trail: UserTrail,
    private readonly budgets: CallerBudgets,
  ) {}

  async find(
    { idcard, cursor }: LookupRequest,
    caller: Caller,
    context: CallContext,
  ): Promise<LookupResult> {
    const cleaned = cleanIdcard(idcard, this.settings.idcardRules);
    // Only now, as a malformed number tests no guess.
    await this.budgets.spend(caller, 'user.lookup', context);
    const [index] = await this.cipher.index([cleaned], context);
    const result = await this.directory.findByIndex(index as string, cursor);
    const users = result.items.map(({ id }) => id);
    const outcome = users.length > 0 ? 'ok' : 'not_found';
    await this.trail.record({ operation: 'user.lookup', outcome, users }, context);
    return result;
  }
}
