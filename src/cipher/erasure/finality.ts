import { Injectable } from '@nestjs/common';
import type { EntityManager } from 'typeorm';
import type { Origin } from '../../common/access/origin';
import { formatTime } from '../../common/base/time';
import { KeysDatabase } from '../../common/database/database';
import { SharedCommit } from '../commit/shared-commit';
import { Keyring } from '../keyring/keyring';
import { ErasureState, THE_ROW } from './erasure.entities';

/** A finalization that has not ended. */
export interface Finalization {
  /** Every erasure asked for before this had destroyed its keys when it began. */
  before: number;
  /** The newest wrapping key that those keys may be under, in a backup. */
  version: number;
  /** The newest root key that sealed it. Known once it is destroyed. */
  rootKey?: string;
}

interface FinalityState {
  finalBefore: number | null;
  unfinished?: Finalization;
}

/** For a return to a former root key, which opens earlier backups and can no longer be destroyed. */
export async function withdrawFinality(manager: EntityManager): Promise<void> {
  await manager.update(ErasureState, THE_ROW, { finalizing: null, finalBefore: null });
}

/** What the store remembers of putting erased keys out of every backup's reach. */
@Injectable()
export class Finality {
  constructor(
    private readonly database: KeysDatabase,
    private readonly keyring: Keyring,
    private readonly commit: SharedCommit,
  ) {}

  async read(): Promise<FinalityState> {
    const { manager } = this.database;
    const { finalBefore, finalizing } = await manager.findOneByOrFail(ErasureState, THE_ROW);
    return {
      finalBefore,
      unfinished: finalizing ? (JSON.parse(finalizing) as Finalization) : undefined,
    };
  }

  /** The keys that wait in an undo window, and since when the first has. */
  async waitingKeys(): Promise<{ total: number; since: number | null }> {
    const [row] = await this.database.withoutDeadline((manager) =>
      manager.query<[{ total: number; since: number | null }]>(
        'SELECT COUNT(DISTINCT id) AS total, MIN(shredded_at) AS since FROM waiting_keys WHERE has_key = 1',
      ),
    );
    return row;
  }

  async begin(origin: Origin): Promise<Finalization> {
    // The time first: a key destroyed before it is under no version newer than is read after it.
    const now = Date.now();
    const { since } = await this.waitingKeys();
    await this.keyring.refresh();
    const { version } = this.keyring.activeWrappingKey;
    return this.note(origin, { before: Math.min(now, since ?? now), version });
  }

  async note(origin: Origin, finalization: Finalization): Promise<Finalization> {
    const step = finalization.rootKey ? 'wrapping key replaced' : 'begun';
    await this.save(origin, { finalizing: JSON.stringify(finalization) }, step);
    return finalization;
  }

  end(origin: Origin, { before }: Finalization): Promise<void> {
    const state = { finalizing: null, finalBefore: before };
    return this.save(origin, state, `before ${formatTime(before)}`);
  }

  private save(origin: Origin, state: Partial<ErasureState>, target: string): Promise<void> {
    return this.commit.change(async (manager) => {
      await manager.update(ErasureState, THE_ROW, state);
      return [{ origin, operation: 'erasure.finalize', outcome: 'ok', target }];
    });
  }
}
