import { Injectable } from '@nestjs/common';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Origin } from '../../common/access/origin';
import type { Progress } from '../../common/base/progress';
import { KeysDatabase } from '../../common/database/database';
import { isFailure } from '../../common/database/database-error';
import { SharedCommit } from '../commit/shared-commit';
import { Keyring, type OpenKey } from '../keyring/keyring';
import { destroyKey, lockUnchanged, newKeyRow } from '../keyring/keyring-store';
import { KeyringRow } from '../keyring/keyring.entities';
import { KeyRepository } from '../keys/key-repository';
import { rewrapRow, unwrapRow, type WrappedKey } from '../keys/key-row';
import { type DamagedKey, describeDamage } from './key-inspector';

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
    private readonly keys: KeyRepository,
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
      progress.expect(await this.keys.countUnder(old.id));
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

  private beginOrResume(origin: Origin): Promise<boolean> {
    return this.keyring.change(async (rows) => {
      const wrapping = rows.filter(({ purpose }) => purpose === 'wrapping');
      const newest = wrapping.at(-1) as KeyringRow;
      const resumed = wrapping.length > 1;
      const version = resumed ? newest.version : newest.version + 1;
      const root = await this.keyring.roots.rootOf(newest);
      const added = resumed ? undefined : await newKeyRow(root, 'wrapping', version, newest);
      await this.commit.change(async (manager) => {
        await lockUnchanged(manager, rows);
        if (added) await manager.insert(KeyringRow, added);
        return [{ origin, operation: 'keys.rotate', outcome: 'ok', target: `version ${version}` }];
      });
      return resumed;
    });
  }

  private async rewrapAll(
    old: OpenKey,
    target: OpenKey,
    onRewrapped: (count: number) => void,
  ): Promise<DamagedKey[]> {
    const damaged: DamagedKey[] = [];
    for (let after: Buffer | undefined = Buffer.alloc(0); after;) {
      const page: WrappedKey[] = await this.keys.pageUnder(old.id, after, PAGE_SIZE);
      const rewrapped = [];
      for (const row of page) {
        const key = unwrapRow(old, row);
        if (key) rewrapped.push({ read: row, wrappedKey: rewrapRow(target, key, row).wrappedKey });
        else if (damaged.length < MAX_DAMAGED_LISTED) damaged.push(describeDamage(row));
      }
      if (rewrapped.length > 0) onRewrapped(await this.keys.rewrap(target.id, rewrapped));
      after = page.at(-1)?.id;
    }
    return damaged;
  }

  /** False while a row still needs the key: the foreign key decides, not a wait. */
  private async destroy(origin: Origin, { id, version }: OpenKey): Promise<boolean> {
    try {
      await this.commit.change(async (manager) => {
        await destroyKey(manager, id);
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
