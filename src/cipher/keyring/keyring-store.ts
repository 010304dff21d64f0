import { randomBytes } from 'node:crypto';
import type { EntityManager } from 'typeorm';
import { OperatorError } from '../../common/base/errors';
import { KEY_BYTES } from '../../crypto/aes-gcm';
import { KeyringRow, KeyringState, type Purpose } from './keyring.entities';
import type { RootKey, SealedKey } from './root-key';

// The rules for keyring rows. Whatever changes them runs in the caller's transaction. Rows are
// sealed before it begins, so that a slow provider holds no lock.

export class KeyringChanged extends OperatorError {}

export function readKeyring(manager: EntityManager): Promise<KeyringRow[]> {
  return manager.find(KeyringRow, { order: { version: 'ASC' } });
}

/** `like` is a present row: all share one version of the root key, so that one can be retired. */
export async function newKeyRow(
  root: RootKey,
  purpose: Purpose,
  version: number,
  like?: SealedKey,
): Promise<KeyringRow> {
  const binding = { id: randomBytes(8), purpose, version };
  const seal = await root.seal(binding, randomBytes(KEY_BYTES), like);
  return { ...binding, ...seal, createdAt: Date.now() };
}

/** Fails as a duplicate if another instance got there first. */
export async function createKeyring(manager: EntityManager, rows: KeyringRow[]): Promise<void> {
  await manager.insert(KeyringState, { id: 1, revision: 1 });
  await manager.insert(KeyringRow, rows);
}

/** Writing one row lets changes to the keyring run one after another, on Galera too. */
async function lockKeyring(manager: EntityManager): Promise<KeyringRow[]> {
  await manager.increment(KeyringState, { id: 1 }, 'revision', 1);
  return readKeyring(manager);
}

/** For a change that was prepared from `seen`. */
export async function lockUnchanged(manager: EntityManager, seen: KeyringRow[]): Promise<void> {
  const rows = await lockKeyring(manager);
  const wasSeen = (row: KeyringRow) => seen.some((old) => old.wrappedKey.equals(row.wrappedKey));
  if (rows.length !== seen.length || !rows.every(wasSeen))
    throw new KeyringChanged('another rotation is running; run this again when it has ended');
}

/** The database refuses this, as a foreign-key failure, while any record key needs the row. */
export async function destroyKey(manager: EntityManager, id: Buffer): Promise<void> {
  await lockKeyring(manager);
  await manager.delete(KeyringRow, { id });
}
