import { existsSync } from 'node:fs';
import { OperatorError } from '../../common/base/errors';
import type { Settings } from '../../common/config/settings';
import { createPrivateFile } from '../../common/files/private-file';
import type { KeyringRow } from '../keyring/keyring.entities';
import { LocalKey } from '../keyring/providers/local';
import { Outage } from '../keyring/providers/outage';
import { envelopeOf, outsideName } from '../keyring/providers/outside';
import { describeSource, type RootKey, type SealedKey } from '../keyring/root-key';
import { isInline, RootKeyFile } from '../keyring/root-key-file';
import { formatRootKeys, keysAt, pathOf, readRootKeys } from '../keyring/root-source';

// Which key a rotation moves to, and whether that is a new one.

export interface Target {
  key: RootKey;
  /** Set if fieldkey's own `root.key` is to give the key. */
  file?: RootKeyFile;
}

export async function chooseTarget(
  settings: Settings,
  ownFile: RootKeyFile | undefined,
  { to, isTrial }: { to?: string; isTrial?: boolean },
): Promise<Target> {
  if (to === undefined) {
    const [first] = await readRootKeys(settings);
    return { key: ownFile && isInline(first) ? await ownFile.unusedKey() : first, file: ownFile };
  }
  const [path, usual] = [pathOf(to), new RootKeyFile(settings)];
  if (path === usual.path) return { key: await usual.unusedKey(), file: usual };
  if (path && !existsSync(path)) {
    if (isTrial) return { key: LocalKey.generate() };
    createPrivateFile(path, formatRootKeys(LocalKey.generate()));
  }
  return { key: keysAt(to, settings)[0], file: ownFile };
}

/**
 * Asks the key itself, since an alias or another address may lead to the present one. Calling that
 * a former key would have it destroyed.
 */
export async function isPresentKey(
  key: RootKey,
  seal: SealedKey,
  row: KeyringRow,
): Promise<boolean> {
  if (seal.rootFingerprint === row.rootFingerprint) return true;
  if (!key.mayOpen(row) || envelopeOf(seal)?.version !== envelopeOf(row)?.version) return false;
  const opened = await key.open(row).catch((error: unknown) => {
    // It has just opened a row of its own, so a refusal concerns the other key.
    if (error instanceof Outage || !(error instanceof OperatorError)) throw error;
  });
  return Boolean(opened);
}

export class NoNewKey extends OperatorError {}

export function noNewKey(settings: Settings, seal: SealedKey, to?: string): NoNewKey {
  if (envelopeOf(seal) || to !== undefined)
    return new NoNewKey(
      `the store is already sealed under ${outsideName(seal) ?? seal.rootFingerprint}; ${envelopeOf(seal)?.version ? 'rotate that key on its server and run this again, or ' : ''}name a new key with --to URL`,
    );
  return new NoNewKey(
    `the store is already sealed under the first key of ${describeSource(settings.rootKey)}; make a new one with "fieldkey root generate", put it on a line before the current key for every instance, and run this again`,
  );
}
