import { createHmac } from 'node:crypto';
import type { Key } from './aes-gcm';

/**
 * HMAC-SHA-256 over a JSON array of texts, the first naming the purpose. JSON keeps the parts
 * apart, so that ("ab", "c") and ("a", "bc") never hash alike.
 */
export function keyedHash(key: Key, parts: readonly (string | number | null)[]): Buffer {
  return createHmac('sha256', key).update(JSON.stringify(parts)).digest();
}
