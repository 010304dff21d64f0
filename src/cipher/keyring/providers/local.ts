import { createSecretKey, type KeyObject, randomBytes } from 'node:crypto';
import { KEY_BYTES } from '../../../crypto/aes-gcm';
import { decodeBase64 } from '../../../crypto/base64';
import { keyringContext, unwrap, wrap } from '../../../crypto/key-wrap';
import { keyedHash } from '../../../crypto/keyed-hash';
import type { KeyringBinding, RootKey, SealedKey } from '../root-key';

/** A root key whose bytes are in this process. */
export class LocalKey implements RootKey {
  readonly key: KeyObject;
  readonly fingerprint: string;

  /** `url` is set if the source named the key's file instead of giving the key. */
  constructor(
    bytes: Buffer,
    readonly url?: string,
  ) {
    this.key = createSecretKey(bytes);
    this.fingerprint = keyedHash(this.key, ['root-fingerprint']).toString('hex', 0, 8);
  }

  static generate(): LocalKey {
    return new LocalKey(randomBytes(KEY_BYTES));
  }

  static parse(text: string, url?: string): LocalKey | undefined {
    const bytes = /^[0-9a-f]{64}$/i.test(text) ? Buffer.from(text, 'hex') : decodeBase64(text);
    return bytes?.length === KEY_BYTES ? new LocalKey(bytes, url) : undefined;
  }

  get label(): string {
    return this.fingerprint;
  }

  serialize(): string {
    return this.url ?? this.key.export().toString('base64');
  }

  mayOpen({ rootFingerprint }: SealedKey): boolean {
    return rootFingerprint === this.fingerprint;
  }

  seal({ id, purpose, version }: KeyringBinding, material: Buffer): Promise<SealedKey> {
    const wrappedKey = wrap(this.key, id, material, keyringContext(id, purpose, version));
    return Promise.resolve({ rootFingerprint: this.fingerprint, wrappedKey });
  }

  open({
    id,
    purpose,
    version,
    wrappedKey,
  }: KeyringBinding & SealedKey): Promise<Buffer | undefined> {
    return Promise.resolve(unwrap(this.key, id, wrappedKey, keyringContext(id, purpose, version)));
  }
}
