import { Injectable } from '@nestjs/common';
import type { ClientOrigin } from '../../common/access/origin';
import { formatTime } from '../../common/base/time';
import { KeysDatabase } from '../../common/database/database';
import { badCursor, type Page, pageSize } from '../../common/http/page';
import { formatCipherId } from '../../crypto/cipher-id';
import { SharedCommit } from '../commit/shared-commit';
import { Keyring } from '../keyring/keyring';
import { KeyRepository } from '../keys/key-repository';
import type { SubjectKey, SubjectKeysRequest } from './erasure.dto';
import { Restrictions } from './restrictions/restrictions';
import { TrustedClock } from './trusted-clock';

@Injectable()
export class SubjectKeys {
  constructor(
    private readonly database: KeysDatabase,
    private readonly keys: KeyRepository,
    private readonly clock: TrustedClock,
    private readonly keyring: Keyring,
    private readonly restrictions: Restrictions,
    private readonly commit: SharedCommit,
  ) {}

  /** The keys that still decrypt, oldest first. */
  async list(origin: ClientOrigin, request: SubjectKeysRequest): Promise<Page<SubjectKey>> {
    const { subject, cursor } = request;
    if (cursor !== undefined && !/^[0-9a-f]{32}$/.test(cursor)) throw badCursor();
    const limit = pageSize(request);
    const subjectHash = this.keyring.hashSubject(origin.namespace, subject);
    const holds = await this.restrictions.holdsOn([subjectHash]);
    const isHeld = holds.on(subjectHash).some(({ categoryTag }) => !categoryTag);
    const page = {
      after: Buffer.from(cursor ?? '', 'hex'),
      limit: limit + 1,
      now: isHeld ? 0 : this.clock.latest(),
    };
    const rows = await this.database.slowRead((manager) =>
      this.keys.unexpiredOfSubject(manager, subjectHash, page),
    );
    await this.commit.append([{ origin, operation: 'subject.keys', outcome: 'ok', subjectHash }]);
    const last = rows.length > limit ? rows[limit - 1] : undefined;
    return {
      items: rows.slice(0, limit).map(({ id, expiresAt }) => ({
        cipherId: formatCipherId(id),
        expiresAt: expiresAt === null ? null : formatTime(expiresAt),
      })),
      nextCursor: last?.id.toString('hex') ?? null,
    };
  }
}
