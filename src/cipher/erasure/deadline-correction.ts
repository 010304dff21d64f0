import { Injectable } from '@nestjs/common';
import { type EntityManager, In, MoreThan } from 'typeorm';
import { serviceOrigin } from '../../common/access/origin';
import { KeysDatabase } from '../../common/database/database';
import { timeOfId } from '../../crypto/cipher-id';
import type { AuditEvent } from '../audit/audit-event';
import { SharedCommit } from '../commit/shared-commit';
import { Keyring } from '../keyring/keyring';
import { type KeyLookup, KeyRepository } from '../keys/key-repository';
import { holdsKey, rewrapRow, unwrapRow } from '../keys/key-row';
import { TOLERANCE_MS } from './clock-watch';
import { CHUNK, idsOf, nameOfShred } from './erasure';
import { ErasureState, ProvisionalDeadline, THE_ROW } from './erasure.entities';
import { withdrawFinality } from './finality';
import { recordedEnd, type Step } from './key-erasure';
import { KeyTransitions } from './key-transitions';
import { lockWaiting } from './shred-tables';
import { TrustedClock } from './trusted-clock';

const CHUNKS_PER_RUN = 20;

/**
 * While the clock is in doubt, a TTL or an undo window counts from the latest time that it might be.
 * Once the clock is trusted again, this moves back those that turn out to begin in the future.
 */
@Injectable()
export class DeadlineCorrection {
  constructor(
    private readonly database: KeysDatabase,
    private readonly keys: KeyRepository,
    private readonly keyring: Keyring,
    private readonly commit: SharedCommit,
    private readonly transitions: KeyTransitions,
    private readonly clock: TrustedClock,
  ) {}

  async run(): Promise<void> {
    const { manager } = this.database;
    if (this.clock.stamp().isProvisional) return;
    // A finalization under a wrong clock would vouch for erasures that came after it.
    const finalBefore = MoreThan(this.clock.latest() + TOLERANCE_MS);
    if (await manager.existsBy(ErasureState, { ...THE_ROW, finalBefore }))
      await withdrawFinality(manager);
    for (let chunks = 0; chunks < CHUNKS_PER_RUN; chunks++) {
      const deadlines = await manager.find(ProvisionalDeadline, { take: CHUNK });
      if (deadlines.length === 0) return;
      await this.commit.change((inside) => this.correct(inside, idsOf(deadlines)));
    }
  }

  private async correct(manager: EntityManager, ids: Buffer[]): Promise<AuditEvent[]> {
    const origin = serviceOrigin(null);
    const rowOf = await this.keys.lock(manager, ids);
    const deadlines = await manager.findBy(ProvisionalDeadline, { id: In(ids) });
    await manager.delete(ProvisionalDeadline, { id: In(ids) });
    const ends = new Set(deadlines.map(({ id, endsAt }) => nameOfShred({ id, destroyAt: endsAt })));
    const steps = (await lockWaiting(manager, ids))
      .toSorted((a, b) => a.destroyAt - b.destroyAt)
      .flatMap((shred): Step[] => {
        const shreddedAt = this.clock.correct(shred.shreddedAt);
        if (shreddedAt === undefined || !ends.has(nameOfShred(shred))) return [];
        return [
          { kind: 'clock-correction', id: shred.id, destroyAt: recordedEnd(shred), shreddedAt },
        ];
      });
    await this.transitions.apply(manager, steps, { origin, ignoresHolds: true }, rowOf);
    let count = steps.length;
    for (const deadline of deadlines)
      if (await this.correctExpiry(manager, rowOf, deadline)) count += 1;
    const target = `${count} deadlines`;
    return count > 0 ? [{ origin, operation: 'erasure.reschedule', outcome: 'ok', target }] : [];
  }

  /** The wrap covers the expiry, so the key is wrapped anew. */
  private async correctExpiry(
    manager: EntityManager,
    rowOf: KeyLookup,
    { id, endsAt }: ProvisionalDeadline,
  ): Promise<boolean> {
    const [row, stamped] = [rowOf(id), timeOfId(id) ?? 0];
    const madeAt = this.clock.correct(stamped);
    if (!holdsKey(row) || row.expiresAt !== endsAt || madeAt === undefined) return false;
    const wrapping = this.keyring.wrappingKey(row.wrappingKeyId);
    if (!wrapping) throw new Error('The keyring has not caught up with a rotation');
    const key = unwrapRow(wrapping, row);
    if (!key) return false;
    const corrected = { ...row, expiresAt: madeAt + endsAt - stamped };
    await this.keys.replace(manager, rewrapRow(wrapping, key, corrected));
    return true;
  }
}
