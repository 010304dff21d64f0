import { createCipheriv, createDecipheriv, createHmac, randomBytes } from 'node:crypto';

// The bytes of a sealed value. The service and the client's local mode both use this file.
//
// value key = HMAC(subject key, "fieldkey/sealed/v1" ‖ key id ‖ salt ‖ AAD ‖ 0x01)
// sealed    = "fk1." ‖ Base64url(key id (16) ‖ salt (12) ‖ nonce (12) ‖ ciphertext ‖ tag (16))

export const SEALED_PREFIX = 'fk1.';

const LABEL = Buffer.from('fieldkey/sealed/v1');
const KEY_ID_END = 16;
const SALT_END = 28;
const NONCE_END = 40;
const TAG_BYTES = 16;
// Without an explicit length, Node accepts tags as short as 4 bytes.
const FULL_TAG = { authTagLength: TAG_BYTES };

/** What a sealed value holds besides its ciphertext. */
export const SEALED_OVERHEAD_BYTES = NONCE_END + TAG_BYTES;

export interface SubjectKey {
  /** 16 bytes. */
  id: Buffer;
  /** 32 bytes. */
  secret: Buffer;
}

export function sealUnder({ id, secret }: SubjectKey, value: Uint8Array, aad: Uint8Array): string {
  const bytes = Buffer.allocUnsafe(SEALED_OVERHEAD_BYTES + value.length);
  bytes.set(id);
  bytes.set(saltAndNonce(), KEY_ID_END);
  const nonce = bytes.subarray(SALT_END, NONCE_END);
  const cipher = createCipheriv('aes-256-gcm', valueKey(secret, bytes, aad), nonce, FULL_TAG);
  if (aad.length > 0) cipher.setAAD(aad);
  bytes.set(cipher.update(value), NONCE_END);
  cipher.final();
  bytes.set(cipher.getAuthTag(), NONCE_END + value.length);
  return SEALED_PREFIX + bytes.toString('base64url');
}

/** Accepts only the one spelling that `sealUnder` writes; Node's decoder skips junk silently. */
export function parseSealed(text: string): Buffer | undefined {
  if (!text.startsWith(SEALED_PREFIX)) return undefined;
  const encoded = text.slice(SEALED_PREFIX.length);
  const bytes = Buffer.from(encoded, 'base64url');
  const isWhole = bytes.length >= SEALED_OVERHEAD_BYTES && bytes.toString('base64url') === encoded;
  return isWhole ? bytes : undefined;
}

export function keyIdOf(parsed: Buffer): Buffer {
  return parsed.subarray(0, KEY_ID_END);
}

/** Returns undefined for every failure alike, so that no caller can tell the causes apart. */
export function openUnder(secret: Buffer, parsed: Buffer, aad: Uint8Array): Buffer | undefined {
  const [nonce, tagStart] = [parsed.subarray(SALT_END, NONCE_END), parsed.length - TAG_BYTES];
  try {
    const key = valueKey(secret, parsed, aad);
    const decipher = createDecipheriv('aes-256-gcm', key, nonce, FULL_TAG);
    if (aad.length > 0) decipher.setAAD(aad);
    decipher.setAuthTag(parsed.subarray(tagStart));
    const value = decipher.update(parsed.subarray(NONCE_END, tagStart));
    decipher.final();
    return value;
  } catch {
    return undefined;
  }
}

/** One block of HKDF-Expand. Node's `hkdfSync` refuses an info above 1,024 bytes, and is slower. */
function valueKey(secret: Buffer, sealed: Buffer, aad: Uint8Array): Buffer {
  const info = Buffer.allocUnsafe(LABEL.length + SALT_END + aad.length + 1);
  info.set(LABEL);
  sealed.copy(info, LABEL.length, 0, SALT_END);
  info.set(aad, LABEL.length + SALT_END);
  info[info.length - 1] = 1;
  // Through a string, since a digest in a buffer of its own takes two thirds longer.
  return Buffer.from(createHmac('sha256', secret).update(info).digest('binary'), 'binary');
}

const RANDOM_BYTES = NONCE_END - KEY_ID_END;
let random: Buffer = Buffer.alloc(0);
let used = 0;

/** Cut from a block, because a call to the generator costs more than its output. */
function saltAndNonce(): Buffer {
  if (used === random.length) [random, used] = [randomBytes(512 * RANDOM_BYTES), 0];
  return random.subarray(used, (used += RANDOM_BYTES));
}
