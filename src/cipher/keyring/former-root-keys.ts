import type { EntityManager } from 'typeorm';
import { FormerRootKey } from './keyring.entities';
import { envelopeOf } from './providers/outside';
import type { SealedKey } from './root-key';

export function wasRetired(manager: EntityManager, seal: SealedKey): Promise<boolean> {
  return manager.existsBy(FormerRootKey, { fingerprint: seal.rootFingerprint });
}

export async function recordMove(
  manager: EntityManager,
  from: SealedKey,
  to: SealedKey,
): Promise<void> {
  const { name = null, version = 0 } = envelopeOf(from) ?? {};
  // A key that is in use again must never be listed for destruction.
  await manager.delete(FormerRootKey, [to.rootFingerprint, from.rootFingerprint]);
  const former = { fingerprint: from.rootFingerprint, name, version, retiredAt: Date.now() };
  await manager.insert(FormerRootKey, former);
}

export async function listFormerKeys(manager: EntityManager): Promise<string[]> {
  return (await manager.find(FormerRootKey, { order: { retiredAt: 'ASC' } })).map(describe);
}

export function describeFormerKey(seal: SealedKey): string {
  const { name = null, version = 0 } = envelopeOf(seal) ?? {};
  return describe({ fingerprint: seal.rootFingerprint, name, version });
}

function describe({ fingerprint, name, version }: Omit<FormerRootKey, 'retiredAt'>): string {
  if (!name) return `the root key ${fingerprint}, with every copy and every recovery share of it`;
  return version ? `version ${version} and earlier of ${name}` : `the key ${name}`;
}
