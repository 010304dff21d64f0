import { Injectable } from '@nestjs/common';
import { setTimeout as sleep } from 'node:timers/promises';
import { keyedHash } from '../crypto/keyed-hash';
import { UsersDatabase } from '../platform/database/database';
import { ignoreDuplicate } from '../platform/database/database-error';
import type { Session } from '../platform/database/session';
import { overloaded, Problem } from '../platform/errors';
import { DAY, HOUR, MINUTE, SECOND } from '../platform/time';
import { MAX_WAITING_HASHES } from './hashing-queue';
import { ATTEMPTS, type AttemptsRow } from './login.entities';
import { ServiceSecrets } from './service-secrets';

const FREE_TRIES = 5;
const FIRST_LOCK = 30 * SECOND;
const LONGEST_LOCK = HOUR;
const FORGET_AFTER = DAY;
/** After this long, a check is taken to have died with its instance. */
const LONGEST_CHECK = MINUTE;

export type Guessable = ['password' | 'query-password', string];

/** Limits guessing. A try is counted before it is checked, so parallel guesses gain nothing. */
@Injectable()
export class Lockout {
  private inProgress = 0;

  constructor(
    private readonly database: UsersDatabase,
    private readonly secrets: ServiceSecrets,
  ) {}

  /** `check` answers undefined to a wrong guess. If it throws, the try does not count. */
  async attempt<Result>(
    target: Guessable,
    check: () => Promise<Result | undefined>,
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
      else if (failures >= FREE_TRIES) await this.confirmLock(id, failures);
      return result;
    } finally {
      this.inProgress -= 1;
    }
  }

  async clear(target: Guessable): Promise<void> {
    const id = await this.idOf(target);
    await this.database.run(({ manager }) => manager.delete(ATTEMPTS, { id }));
  }

  // Keyed, because people type their password into the username field.
  private async idOf(target: Guessable): Promise<Buffer> {
    return keyedHash(await this.secrets.get('pepper'), ['attempts', ...target]);
  }

  /** Counts one failure, and returns the new count. */
  private async reserve(id: Buffer): Promise<number> {
    for (;;) {
      const row = await this.database.run(({ manager }) =>
        manager.findOneBy<AttemptsRow>(ATTEMPTS, { id }),
      );
      const now = Date.now();
      if (row && row.checkingUntil > now) {
        // The last free try may yet be right. Waiting lets parallel correct logins all pass.
        await sleep(20 + Math.random() * 60);
      } else if (row && row.lockedUntil > now) {
        throw new Problem('too_many_attempts', 'Too many wrong tries; wait, then try again', {
          retryAfterSeconds: Math.ceil((row.lockedUntil - now) / SECOND),
        });
      } else if (
        await this.database.run((session) => countFailure(session, id, row)).catch(ignoreDuplicate)
      ) {
        return (row?.failures ?? 0) + 1;
      }
    }
  }

  private async confirmLock(id: Buffer, failures: number): Promise<void> {
    const lock = { lockedUntil: Date.now() + lockDuration(failures), checkingUntil: 0 };
    await this.database.run(({ manager }) => manager.update(ATTEMPTS, { id, failures }, lock));
  }

  private async refund(id: Buffer): Promise<void> {
    const sql = `UPDATE attempts SET failures = failures - 1, locked_until = 0, checking_until = 0
      WHERE id = ? AND failures > 0`;
    await this.database.transaction((session) => session.execute(sql, [id]));
  }
}

/** False if another try changed the row after it was read. */
async function countFailure(
  { manager }: Session,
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
  if (seen) return (await manager.update(ATTEMPTS, { ...seen }, next)).affected === 1;
  await manager.insert(ATTEMPTS, { id, ...next });
  return true;
}

function lockDuration(failures: number): number {
  return Math.min(LONGEST_LOCK, FIRST_LOCK * 2 ** (failures - FREE_TRIES));
}
