import { invalid, tooLarge } from '../../common/base/errors';
import { LIMITS } from '../../common/base/limits';
import { IV_BYTES, TAG_BYTES } from '../../crypto/aes-gcm';
import { formatCipherId } from '../../crypto/cipher-id';
import type { Encrypted } from '../cipher.dto';
import { decodeAsVault } from './fields';

/** In Base64 it reads "fkey01", so a query can tell which values are still Vault's. */
const MARK = Buffer.from('fkey01A=', 'base64');
const ID_BYTES = 16;
const PREFIX = /^vault:v(\d{1,9}):/;
const UUID_V7 = /^.{14}7.{4}[89ab]/;

export type Ciphertext =
  | { madeBy: 'fieldkey'; cipherId: string; sealed: Buffer }
  | { madeBy: 'vault'; version: number; nonce: Buffer; sealed: Buffer };

/** "vault:vN:" ‖ Base64 of mark (5) ‖ cipher id (16) ‖ ciphertext ‖ tag (16) */
export function formatCiphertext({ cipherId, cipherText }: Encrypted, version: number): string {
  const id = Buffer.from(cipherId.replaceAll('-', ''), 'hex');
  // 21 bytes need no padding, so the two parts join as they are.
  return `vault:v${version}:${Buffer.concat([MARK, id]).toString('base64')}${cipherText}`;
}

/** Reads "vault:vN:" ‖ Base64, the form of ciphertexts and HMACs. */
export function splitVersioned(field: string, text: string): { version: number; bytes: Buffer } {
  const [prefix, digits] = PREFIX.exec(text) ?? [];
  if (!prefix) throw invalid(field, 'must start with a prefix such as "vault:v1:"');
  const bytes = decodeAsVault(text.slice(prefix.length));
  if (!bytes) throw invalid(field, 'must be Base64 after its prefix; was it cut short?');
  // Vault's first releases counted from 0.
  return { version: Number(digits) || 1, bytes };
}

export function parseCiphertext(text: string): Ciphertext {
  const { bytes, version } = splitVersioned('ciphertext', text);
  const ciphertext = split(bytes, version);
  if (ciphertext.sealed.length < TAG_BYTES)
    throw invalid('ciphertext', 'is too short; was it cut?');
  if (ciphertext.sealed.length > LIMITS.valueBytes + TAG_BYTES)
    throw tooLarge('ciphertext', `may hold at most ${LIMITS.valueBytes} bytes`);
  return ciphertext;
}

// Vault starts with a random nonce, which passes for the mark and a UUIDv7 once in 2^46 values.
function split(bytes: Buffer, version: number): Ciphertext {
  if (bytes.subarray(0, MARK.length).equals(MARK)) {
    const idEnd = MARK.length + ID_BYTES;
    const cipherId = formatCipherId(bytes.subarray(MARK.length, idEnd));
    if (UUID_V7.test(cipherId))
      return { madeBy: 'fieldkey', cipherId, sealed: bytes.subarray(idEnd) };
  }
  const [nonce, sealed] = [bytes.subarray(0, IV_BYTES), bytes.subarray(IV_BYTES)];
  return { madeBy: 'vault', version, nonce, sealed };
}
