// Cobblestone-256 of https://c2sp.org/chunked-encryption: SHA-512 and AES-256-GCM.
import { createCipheriv, createDecipheriv, createHmac, timingSafeEqual } from 'node:crypto';

export const CHUNK_BYTES = 16 * 1024;
export const TAG_BYTES = 16;
export const SALT_BYTES = 24;
/** The salt and the key commitment, which come before the first chunk. */
export const PREAMBLE_BYTES = SALT_BYTES + 32;

const LABEL = 'c2sp.org/chunked-encryption@v1+AEAD_AES_256_GCM\0';
const MAX_CHUNKS = 2 ** 38;
const FULL_TAG = { authTagLength: TAG_BYTES };

/** Encrypts or decrypts the chunks of one message, in order. The last must be short, and no other. */
export class ChunkCipher {
  readonly preamble: Buffer;
  readonly #key: Buffer;
  readonly #baseNonce: Buffer;
  #count = 0;

  constructor(inputKey: Buffer, salt: Buffer, context: Buffer) {
    const derived = expand(inputKey, Buffer.concat([Buffer.from(LABEL), salt, context]));
    this.#key = derived.subarray(0, 32);
    this.#baseNonce = derived.subarray(32, 44);
    this.preamble = Buffer.concat([salt, derived.subarray(44, 76)]);
  }

  /** Undefined unless the message commits to this key and context. */
  static forReading(inputKey: Buffer, preamble: Buffer, context: Buffer): ChunkCipher | undefined {
    const cipher = new ChunkCipher(inputKey, preamble.subarray(0, SALT_BYTES), context);
    return timingSafeEqual(cipher.preamble, preamble) ? cipher : undefined;
  }

  encrypt(chunk: Buffer): [ciphertext: Buffer, tag: Buffer] {
    const cipher = createCipheriv('aes-256-gcm', this.#key, this.nextNonce(), FULL_TAG);
    const ciphertext = cipher.update(chunk);
    cipher.final();
    return [ciphertext, cipher.getAuthTag()];
  }

  /** Undefined if the chunk is not the one that was written at this place. */
  decrypt(chunk: Buffer): Buffer | undefined {
    if (chunk.length < TAG_BYTES) return undefined;
    const decipher = createDecipheriv('aes-256-gcm', this.#key, this.nextNonce(), FULL_TAG);
    decipher.setAuthTag(chunk.subarray(-TAG_BYTES));
    const plaintext = decipher.update(chunk.subarray(0, -TAG_BYTES));
    try {
      decipher.final();
      return plaintext;
    } catch {
      return undefined;
    }
  }

  private nextNonce(): Buffer {
    if (this.#count >= MAX_CHUNKS) throw new RangeError('A file must be smaller than 4 PiB');
    const nonce = Buffer.alloc(12);
    nonce.writeUIntBE(this.#count++, 7, 5);
    this.#baseNonce.forEach((byte, at) => (nonce[at] = byte ^ (nonce[at] as number)));
    return nonce;
  }
}

/** Two blocks of HKDF-Expand. Node's `hkdf` cannot leave out the Extract step. */
function expand(key: Buffer, info: Buffer): Buffer {
  const block = (previous: Buffer, number: number) =>
    createHmac('sha512', key).update(previous).update(info).update(Buffer.of(number)).digest();
  const first = block(Buffer.alloc(0), 1);
  return Buffer.concat([first, block(first, 2)]);
}
