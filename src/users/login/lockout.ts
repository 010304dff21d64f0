import { Injectable } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import { setTimeout as sleep } from 'node:timers/promises';
import { MoreThan, Repository } from 'typeorm';
import { overloaded, Problem } from '../../common/base/errors';
import { DAY, HOUR, MINUTE, SECOND } from '../../common/base/time';
import { ignoreDuplicate } from '../../common/database/database-error';
import { keyedHash } from '../../crypto/keyed-hash';
import type { UserEvent } from '../trail/user-trail';
import { MAX_WAITING_HASHES } from './hashing-queue';
import { AttemptsRow } from './login.entities';
import { ServiceSecrets } from './service-secrets';

const FREE_TRIES = 5;
const FIRST_LOCK = 30 * SECOND;
const LONGEST_LOCK = HOUR;
const FORGET_AFTER = DAY;
/** After this long, a check is taken to have died with its instance. */
const LONGEST_CHECK = MINUTE;

export type LockoutTarget = ['password' | 'query-password', string];

export function lockoutOf(secret: LockoutTarget[0], userId: string): UserEvent {
  const reason = `wrong ${secret.replace('-', ' ')}`;
  return { operation: 'user.lockout', outcome: 'too_many_attempts', users: [userId], reason };
}

/** Limits guessing. A try is counted before it is checked, so parallel guesses gain nothing. */
@Injectable()
export class Lockout {
  private inProgress = 0;

  constructor(
    @InjectRepository(AttemptsRow, 'users') private readonly attempts: Repository<AttemptsRow>,
    private readonly secrets: ServiceSecrets,
  ) {}

  /** `check` answers undefined to a wrong guess. If it throws, the try does not count. */
  async attempt<Result>(
    target: LockoutTarget,
    check: () => Promise<Result | undefined>,
    onLock: () => unknown,
  ): Promise<Result | undefined> {
    // Before any write, so that a flood costs the database nothing.
    if (this.inProgress >= MAX_WAITING_HASHES) throw overloaded();
    this.inProgress += 1;
    try {
      const id = await this.idOf(target);
      const failures = await this.reserve(id);
      const result = await check().catch(async (error: unknown) => {
        await this.refund(id);
        throw error;
      });
      if (result !== undefined) await this.clear(target);
      else if (failures >= FREE_TRIES) await this.confirmLock(id, failures).then(onLock);
      return result;
    } finally {
      this.inProgress -= 1;
    }
  }

  async clear(target: LockoutTarget): Promise<void> {
    const id = await this.idOf(target);
    await this.attempts.delete({ id });
  }

  // Keyed, because people type their password into the username field.
  private async idOf(target: LockoutTarget): Promise<Buffer> {
    return keyedHash(await this.secrets.get('pepper'), ['attempts', ...target]);
  }

  /** Counts one failure, and returns the new count. */
  private async reserve(id: Buffer): Promise<number> {
    for (;;) {
      const row = await this.attempts.findOneBy({ id });
      const now = Date.now();
      if (row && row.checkingUntil > now) {
        // The last free try may yet be right. Waiting lets parallel correct logins all pass.
        await sleep(20 + Math.random() * 60);
      } else if (row && row.lockedUntil > now) {
        throw new Problem('too_many_attempts', 'Too many wrong tries; wait, then try again', {
          retryAfterSeconds: Math.ceil((row.lockedUntil - now) / SECOND),
        });
      } else if (await countFailure(this.attempts, id, row).catch(ignoreDuplicate)) {
        return (row?.failures ?? 0) + 1;
      }
    }
  }

  private async confirmLock(id: Buffer, failures: number): Promise<void> {
    const lock = { lockedUntil: Date.now() + lockDuration(failures), checkingUntil: 0 };
    await this.attempts.update({ id, failures }, lock);
  }

  private async refund(id: Buffer): Promise<void> {
    const refunded = { failures: () => 'failures - 1', lockedUntil: 0, checkingUntil: 0 };
    await this.attempts.update({ id, failures: MoreThan(0) }, refunded);
  }
}

/** False if another try changed the row after it was read. */
async function countFailure(
  attempts: Repository<AttemptsRow>,
  id: Buffer,
  seen: AttemptsRow | null,
): Promise<boolean> {
  const now = Date.now();
  const failures = (seen?.failures ?? 0) + 1;
  const locks = failures >= FREE_TRIES;
  const next = {
    failures,
    lockedUntil: locks ? now + lockDuration(failures) : 0,
    checkingUntil: locks ? now + LONGEST_CHECK : 0,
    expiresAt: now + FORGET_AFTER,
  };
  if (seen) return (await attempts.update({ ...seen }, next)).affected === 1;
  await attempts.insert({ id, ...next });
  return true;
}

function lockDuration(failures: number): number {
  return Math.min(LONGEST_LOCK, FIRST_LOCK * 2 ** (failures - FREE_TRIES));
}
