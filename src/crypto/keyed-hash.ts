import { createHmac } from 'node:crypto';
import type { Key } from './aes-gcm';

/** HMAC-SHA-256 of `label` followed by `bytes`. */
export function hmac(key: Key, label: string | Buffer, bytes?: Buffer): Buffer {
  const mac = createHmac('sha256', key).update(label);
  // Through a string, since a digest in a buffer of its own takes two thirds longer.
  return Buffer.from((bytes ? mac.update(bytes) : mac).digest('binary'), 'binary');
}

/**
 * The HMAC of a JSON array whose first element names the purpose. JSON keeps the parts apart, so
 * that ("ab", "c") and ("a", "bc") never hash alike.
 */
export function keyedHash(key: Key, parts: readonly (string | number | null)[]): Buffer {
  return hmac(key, JSON.stringify(parts));
}
