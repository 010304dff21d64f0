import { Injectable } from '@nestjs/common';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Origin } from '../../common/access/origin';
import { OperatorError } from '../../common/base/errors';
import { SECOND } from '../../common/base/time';
import { Settings } from '../../common/config/settings';
import { KeysDatabase } from '../../common/database/database';
import { SharedCommit } from '../commit/shared-commit';
import { withdrawFinality } from '../erasure/finality';
import {
  describeFormerKey,
  listFormerKeys,
  recordMove,
  wasRetired,
} from '../keyring/former-root-keys';
import { Keyring, type OpenKey } from '../keyring/keyring';
import { lockUnchanged, newKeyRow } from '../keyring/keyring-store';
import { KeyringRow } from '../keyring/keyring.entities';
import type { RootKey, SealedKey } from '../keyring/root-key';
import { RootKeyFile } from '../keyring/root-key-file';
import { chooseTarget, isPresentKey, noNewKey } from './root-target';

interface RotationOptions {
  /** The URL of the new key. Otherwise the source's first key is used, or one is generated. */
  to?: string;
  /** Allows going back to a key that the store has left. No erasure is final after that. */
  mayReturn?: boolean;
}

interface RootRotationReport {
  rootKey: string;
  /** Where former keys were put, if fieldkey keeps the key file itself. */
  retiredFiles: string[];
  /** The key that the store has left, in words. */
  former: string;
  hasReturned: boolean;
}

/** Instances refresh their keyring every second. */
const PICK_UP_MS = 3 * SECOND;

/**
 * The new key is durable, and has opened every row it sealed, before the store moves in one
 * transaction. So a crash at any step leaves a store that opens.
 */
@Injectable()
export class RootRotation {
  readonly ownFile =
    this.settings.rootKey.from === 'data-directory' && this.database.location.file
      ? new RootKeyFile(this.settings)
      : undefined;

  constructor(
    private readonly settings: Settings,
    private readonly database: KeysDatabase,
    private readonly keyring: Keyring,
    private readonly commit: SharedCommit,
  ) {}

  /** Throws what `rotate` would for want of a usable new key, and changes nothing. */
  check(options: RotationOptions = {}): Promise<void> {
    return this.keyring.change(async (rows) => {
      const { key } = await chooseTarget(this.settings, this.ownFile, {
        ...options,
        isTrial: true,
      });
      await this.tryOut(key, rows[0] as KeyringRow, options);
    });
  }

  async rotate(origin: Origin, options: RotationOptions = {}): Promise<RootRotationReport> {
    const { file, ...moved } = await this.keyring.change((rows, keys) =>
      this.move(origin, rows, keys, options),
    );
    return { ...moved, retiredFiles: await this.retire(file) };
  }

  /** The last step of `rotate`, which may be repeated. Returns where former keys were put. */
  async retire(file = this.ownFile): Promise<string[]> {
    await this.database.scrub();
    if (!file) return [];
    return this.keyring.change(async (rows) => {
      const current = await this.keyring.roots.rootOf(rows[0] as KeyringRow);
      return this.database.atomically(async (manager) => {
        await lockUnchanged(manager, rows);
        return file.keepOnly(current);
      });
    });
  }

  /** The root keys that the store has left, oldest first and in words. */
  toDestroy(): Promise<string[]> {
    return listFormerKeys(this.database.manager);
  }

  retiredFiles(): string[] {
    return new RootKeyFile(this.settings).retiredFiles();
  }

  private async move(
    origin: Origin,
    rows: KeyringRow[],
    keys: OpenKey[],
    options: RotationOptions,
  ) {
    const present = rows[0] as KeyringRow;
    const { key, file } = await chooseTarget(this.settings, this.ownFile, options);
    const { trial, hasReturned } = await this.tryOut(key, present, options);
    const seals = new Map<Buffer, SealedKey>();
    for (const open of keys) seals.set(open.id, await key.seal(open, open.key.export(), trial));
    if (options.to !== undefined) await letInstancesPickUp(rows.at(-1) as KeyringRow);
    const rootKey = trial.rootFingerprint;
    await this.commit.change(async (manager) => {
      await lockUnchanged(manager, rows);
      await file?.putFirst(key);
      for (const [id, seal] of seals) await manager.update(KeyringRow, { id }, seal);
      await recordMove(manager, present, trial);
      if (hasReturned) await withdrawFinality(manager);
      file?.markUsed();
      return [{ origin, operation: 'root.rotate', outcome: 'ok', target: rootKey }];
    });
    this.keyring.roots.remember(trial, key);
    return { rootKey, former: describeFormerKey(present), hasReturned, file };
  }

  /** Seals a row that is thrown away, to learn which key and version the target really is. */
  private async tryOut(key: RootKey, present: KeyringRow, { to, mayReturn }: RotationOptions) {
    const trial = await newKeyRow(key, 'wrapping', 0);
    if (await isPresentKey(key, trial, present)) throw noNewKey(this.settings, trial, to);
    const hasReturned = await wasRetired(this.database.manager, trial);
    if (hasReturned && !mayReturn)
      throw new OperatorError(
        `the root key ${key.label} was retired, and opens older backups; put a new key first, such as one from "fieldkey root generate", or name one with --to URL`,
      );
    return { trial, hasReturned };
  }
}

/** An instance that is not told of the target can open a fresh wrapping key only before the move. */
async function letInstancesPickUp({ version, createdAt }: KeyringRow): Promise<void> {
  const left = Math.min(PICK_UP_MS, createdAt + PICK_UP_MS - Date.now());
  if (version > 1 && left > 0) await sleep(left);
}
