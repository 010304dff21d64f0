import { gcmOpen, gcmSeal, IV_BYTES, type Key } from './aes-gcm';
import { hmac } from './keyed-hash';
import { drawRandom } from './random';

const FORMAT_VERSION = 1;
const FORMAT = Buffer.of(FORMAT_VERSION);
const WRAP_KEY_LABEL = Buffer.from('fieldkey/wrap-key/v1');

/** Returns format version (1) ‖ nonce (12) ‖ ciphertext ‖ tag (16). */
export function wrap(parent: Key, id: Buffer, material: Buffer, context: Buffer): Buffer {
  const nonce = drawRandom(IV_BYTES);
  return Buffer.concat([FORMAT, nonce, gcmSeal(wrapKey(parent, id), nonce, material, context)]);
}

export function unwrap(
  parent: Key,
  id: Buffer,
  wrapped: Buffer,
  context: Buffer,
): Buffer | undefined {
  if (wrapped[0] !== FORMAT_VERSION) return undefined;
  const nonce = wrapped.subarray(1, 1 + IV_BYTES);
  return gcmOpen(wrapKey(parent, id), nonce, wrapped.subarray(1 + IV_BYTES), context);
}

// One AES key per id keeps random nonces safe however many records a parent key wraps.
function wrapKey(parent: Key, id: Buffer): Buffer {
  return hmac(parent, WRAP_KEY_LABEL, id);
}

/** What a wrapped record key is bound to: a row that was moved or edited does not unwrap. */
export interface RecordBinding {
  id: Buffer;
  namespace: string;
  scheme: number;
  expiresAt: number | null;
}

/** format version (1) ‖ scheme (1) ‖ cipher id (16) ‖ expiry in ms or 0 (8) ‖ namespace */
export function recordContext({ id, namespace, scheme, expiresAt }: RecordBinding): Buffer {
  const context = Buffer.allocUnsafe(26 + Buffer.byteLength(namespace)).fill(0);
  context[0] = FORMAT_VERSION;
  context[1] = scheme;
  id.copy(context, 2, 0, 16);
  if (expiresAt !== null) context.writeBigInt64BE(BigInt(expiresAt), 18);
  context.write(namespace, 26);
  return context;
}

/** format version (1) ‖ key id (8) ‖ "purpose:version" */
export function keyringContext(id: Buffer, purpose: string, version: number): Buffer {
  return Buffer.concat([FORMAT, id, Buffer.from(`${purpose}:${version}`)]);
}
