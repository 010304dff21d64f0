import { Injectable } from '@nestjs/common';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Origin } from '../audit/audit-event';
import { SharedCommit } from '../audit/shared-commit';
import { selectKeys, unwrapRow, wrapRow } from '../cipher/key-rows';
import type { LiveKeyRow } from '../cipher/record-key.entity';
import { Keyring, type OpenKey } from '../keyring/keyring';
import { addKey, destroyKey, lockKeyring } from '../keyring/keyring-store';
import type { KeyringRow } from '../keyring/keyring.entities';
import { KeysDatabase } from '../platform/database/database';
import { isFailure } from '../platform/database/database-error';
import { placeholders, type Session } from '../platform/database/session';
import type { Progress } from '../platform/progress';
import { type DamagedKey, describeDamage, KeyInspector } from './key-inspector';

interface RotationReport {
  version: number;
  resumed: boolean;
  rewrapped: number;
  destroyedVersions: number[];
  /** The first of those that keep an old version alive. */
  damaged: DamagedKey[];
}

const PAGE_SIZE = 250;
const MAX_DAMAGED_LISTED = 100;

/** Keeps no state of its own: the rows still under an old version are what is left to do. */
@Injectable()
export class KeyRotation {
  constructor(
    private readonly database: KeysDatabase,
    private readonly keyring: Keyring,
    private readonly commit: SharedCommit,
    private readonly inspector: KeyInspector,
  ) {}

  async rotate(origin: Origin, progress: Progress): Promise<RotationReport> {
    const resumed = await this.beginOrResume(origin);
    await this.keyring.refresh();
    const target = this.keyring.activeWrappingKey;
    const outdated = this.keyring.wrappingKeys.slice(0, -1);
    const report: RotationReport = {
      version: target.version,
      resumed,
      rewrapped: 0,
      destroyedVersions: [],
      damaged: [],
    };
    for (const old of outdated) {
      progress.expect(await this.inspector.countUnder(old.id));
      // An instance may still commit under the old key, until the database refuses that.
      for (;;) {
        const damaged = await this.rewrapAll(old, target, (count) => {
          report.rewrapped += count;
          progress.advance(count);
        });
        report.damaged.push(...damaged);
        if (damaged.length > 0) break;
        if (await this.destroy(origin, old)) {
          report.destroyedVersions.push(old.version);
          break;
        }
        await sleep(100);
      }
    }
    await this.database.scrub();
    return report;
  }

  private async beginOrResume(origin: Origin): Promise<boolean> {
    let resumed = false;
    await this.commit.change(async (session) => {
      const wrapping = (await lockKeyring(session)).filter(({ purpose }) => purpose === 'wrapping');
      const newest = wrapping.at(-1) as KeyringRow;
      resumed = wrapping.length > 1;
      const version = resumed ? newest.version : newest.version + 1;
      if (!resumed)
        await addKey(
          session,
          await this.keyring.rootKey(newest.rootFingerprint),
          'wrapping',
          version,
        );
      return [{ origin, operation: 'keys.rotate', outcome: 'ok', target: `version ${version}` }];
    });
    return resumed;
  }

  private async rewrapAll(
    old: OpenKey,
    target: OpenKey,
    onRewrapped: (count: number) => void,
  ): Promise<DamagedKey[]> {
    const condition = `wrapping_key_id = ? AND id > ? ORDER BY id LIMIT ${PAGE_SIZE}`;
    const damaged: DamagedKey[] = [];
    for (let after: Buffer | undefined = Buffer.alloc(0); after;) {
      const values: Buffer[] = [old.id, after];
      const page = await this.database.run((s) => selectKeys<LiveKeyRow>(s, condition, values));
      const rewrapped: LiveKeyRow[] = [];
      for (const row of page) {
        const key = unwrapRow(old, row);
        if (key) rewrapped.push(wrapRow(target, key, row));
        else if (damaged.length < MAX_DAMAGED_LISTED) damaged.push(describeDamage(row));
      }
      if (rewrapped.length > 0)
        onRewrapped(await this.database.run((s) => storeRewrapped(s, rewrapped, old, target)));
      after = page.at(-1)?.id;
    }
    return damaged;
  }

  /** False while a row still needs the key: the foreign key decides, not a wait. */
  private async destroy(origin: Origin, { id, version }: OpenKey): Promise<boolean> {
    try {
      await this.commit.change(async (session) => {
        await destroyKey(session, id);
        const target = `version ${version}`;
        return [{ origin, operation: 'keys.destroy-version', outcome: 'ok', target }];
      });
      return true;
    } catch (error) {
      if (isFailure(error, 'foreign_key')) return false;
      throw error;
    }
  }
}

/** A row shredded since it was read no longer names the old key, and so stays shredded. */
function storeRewrapped(
  session: Session,
  rows: LiveKeyRow[],
  old: OpenKey,
  target: OpenKey,
): Promise<number> {
  return session.execute(
    `UPDATE record_keys
    SET wrapping_key_id = ?, wrapped_key = CASE id ${'WHEN ? THEN ? '.repeat(rows.length)} END
    WHERE id IN (${placeholders(rows.length)}) AND wrapping_key_id = ?`,
    [
      target.id,
      ...rows.flatMap((row) => [row.id, row.wrappedKey]),
      ...rows.map(({ id }) => id),
      old.id,
    ],
  );
}
