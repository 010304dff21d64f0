import { createSecretKey, type KeyObject, randomBytes } from 'node:crypto';
import { KEY_BYTES } from '../crypto/aes-gcm';
import { keyringContext, unwrap, wrap } from '../crypto/key-wrap';
import type { Session } from '../platform/database/session';
import { OperatorError } from '../platform/errors';
import { KEYRING_KEY, type KeyringRow, type Purpose } from './keyring.entities';
import type { RootKey } from './root-key';

// The rules for keyring rows. Whatever changes them runs in the caller's transaction.

export function readKeyring(session: Session): Promise<KeyringRow[]> {
  return session.manager.find<KeyringRow>(KEYRING_KEY, { order: { version: 'ASC' } });
}

/** Fails as a duplicate if another instance got there first. */
export async function createKeyring(session: Session, root: RootKey): Promise<void> {
  await session.execute('INSERT INTO keyring_state (id, revision) VALUES (1, 1)');
  for (const purpose of ['wrapping', 'audit', 'index'] as const)
    await addKey(session, root, purpose, 1);
}

/** Writing one row lets changes to the keyring run one after another, on Galera too. */
export async function lockKeyring(session: Session): Promise<KeyringRow[]> {
  await session.execute('UPDATE keyring_state SET revision = revision + 1 WHERE id = 1');
  return readKeyring(session);
}

export async function addKey(
  session: Session,
  root: RootKey,
  purpose: Purpose,
  version: number,
): Promise<void> {
  const row = { id: randomBytes(8), purpose, version, createdAt: Date.now() };
  await session.manager.insert(KEYRING_KEY, { ...row, ...seal(row, randomBytes(KEY_BYTES), root) });
}

export async function resealKey(
  session: Session,
  row: KeyringRow,
  from: RootKey,
  to: RootKey,
): Promise<void> {
  const sealed = seal(row, openKey(row, from).export(), to);
  await session.manager.update(KEYRING_KEY, { id: row.id }, sealed);
}

/** The database refuses this, as a foreign-key failure, while any record key needs the row. */
export async function destroyKey(session: Session, id: Buffer): Promise<void> {
  await lockKeyring(session);
  await session.manager.delete(KEYRING_KEY, { id });
}

export function openKey(row: KeyringRow, root: RootKey): KeyObject {
  const { id, purpose, version } = row;
  const material = unwrap(root.key, id, row.wrappedKey, keyringContext(id, purpose, version));
  if (material) return createSecretKey(material);
  throw new OperatorError(
    `${purpose} key version ${version} is damaged; restore its row in keyring_keys from a backup`,
  );
}

function seal(
  { id, purpose, version }: Pick<KeyringRow, 'id' | 'purpose' | 'version'>,
  material: Buffer,
  root: RootKey,
): Pick<KeyringRow, 'rootFingerprint' | 'wrappedKey'> {
  const wrappedKey = wrap(root.key, id, material, keyringContext(id, purpose, version));
  return { rootFingerprint: root.fingerprint, wrappedKey };
}
