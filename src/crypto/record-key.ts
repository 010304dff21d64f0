import { gcmOpen, gcmSeal, IV_BYTES, KEY_BYTES } from './aes-gcm';
import { hmac } from './keyed-hash';
import { drawRandom } from './random';
import { isVaultScheme, openVaultValue } from './vault-value';

export const Scheme = {
  /** The data key is derived from the secret and the AAD. */
  aadBound: 1,
  /** An imported key: the secret is the data key. */
  textbook: 2,
  /** A subject key: 32 bytes, from which each sealed value's key is derived. */
  subject: 16,
} as const;

export const NEW_SCHEME = Scheme.aadBound;

/** The key of one value. `material` is a 32-byte secret followed by the IV. */
export interface RecordKey {
  scheme: number;
  material: Buffer;
}

const DATA_KEY_LABEL = Buffer.from('fieldkey/data-key/v1');

export function newRecordKey(): RecordKey {
  return { scheme: NEW_SCHEME, material: drawRandom(KEY_BYTES + IV_BYTES) };
}

export function sealValue(key: RecordKey, value: Buffer, aad: Buffer): Buffer {
  return gcmSeal(dataKey(key, aad), key.material.subarray(KEY_BYTES), value, aad);
}

export function openValue(key: RecordKey, sealed: Buffer, aad: Buffer): Buffer | undefined {
  if (isVaultScheme(key.scheme)) return openVaultValue(key, sealed, aad);
  return gcmOpen(dataKey(key, aad), key.material.subarray(KEY_BYTES), sealed, aad);
}

// GCM only authenticates the AAD: key and IV alone would read the value through AES-CTR.
// Deriving the key from the AAD makes it necessary for reading too.
function dataKey({ scheme, material }: RecordKey, aad: Buffer): Buffer {
  const secret = material.subarray(0, KEY_BYTES);
  if (scheme === Scheme.textbook) return secret;
  return hmac(secret, DATA_KEY_LABEL, aad);
}
