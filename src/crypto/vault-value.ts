import { type CipherGCMTypes, hkdfSync } from 'node:crypto';
import { gcmOpen, IV_BYTES } from './aes-gcm';

// Opens what Vault's transit engine sealed. Nothing new is sealed so.

/** By Vault's name for the type. `plain` and `derived` are the schemes of its record keys. */
export const VAULT_CIPHERS = {
  'aes256-gcm96': { algorithm: 'aes-256-gcm', keyBytes: 32, plain: 64, derived: 65 },
  'aes128-gcm96': { algorithm: 'aes-128-gcm', keyBytes: 16, plain: 8, derived: 9 },
  'chacha20-poly1305': { algorithm: 'chacha20-poly1305', keyBytes: 32, plain: 10, derived: 11 },
} as const;

export type VaultCipher = (typeof VAULT_CIPHERS)[keyof typeof VAULT_CIPHERS];

/** One of Vault's HMAC keys. It opens nothing. */
export const VAULT_HMAC_SCHEME = 12;

const CIPHER_BY_SCHEME = new Map<number, VaultCipher>(
  Object.values(VAULT_CIPHERS).flatMap((cipher) => [
    [cipher.plain, cipher],
    [cipher.derived, cipher],
  ]),
);

/** The most that Node's HKDF takes. */
export const MAX_CONTEXT_BYTES = 1024;
const CONTEXT_START = IV_BYTES + 2;

export function isVaultScheme(scheme: number): boolean {
  return CIPHER_BY_SCHEME.has(scheme) || scheme === VAULT_HMAC_SCHEME;
}

/** In the place of an AAD: nonce (12) ‖ length of the context (2) ‖ context ‖ associated data */
export function vaultInputs(nonce: Buffer, context: Buffer, associatedData: Buffer): Buffer {
  const length = Buffer.of(context.length >> 8, context.length & 0xff);
  return Buffer.concat([nonce, length, context, associatedData]);
}

export function openVaultValue(
  { scheme, material }: { scheme: number; material: Buffer },
  sealed: Buffer,
  inputs: Buffer,
): Buffer | undefined {
  const cipher = CIPHER_BY_SCHEME.get(scheme);
  if (!cipher || inputs.length < CONTEXT_START) return undefined;
  const contextEnd = CONTEXT_START + inputs.readUInt16BE(IV_BYTES);
  const context = inputs.subarray(CONTEXT_START, contextEnd);
  if (contextEnd > inputs.length || context.length > MAX_CONTEXT_BYTES) return undefined;
  const key =
    scheme === cipher.derived
      ? Buffer.from(hkdfSync('sha256', material, '', context, cipher.keyBytes))
      : material;
  // ChaCha20-Poly1305 has GCM's nonce and tag lengths, and the same interface in Node.
  const algorithm = cipher.algorithm as CipherGCMTypes;
  const [nonce, associatedData] = [inputs.subarray(0, IV_BYTES), inputs.subarray(contextEnd)];
  return gcmOpen(key, nonce, sealed, associatedData, algorithm);
}
