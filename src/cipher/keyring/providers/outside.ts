import { hash } from 'node:crypto';
import { OperatorError } from '../../../common/base/errors';
import { KEY_BYTES } from '../../../crypto/aes-gcm';
import { keyringContext } from '../../../crypto/key-wrap';
import type { KeyringBinding, RootKey, SealedKey } from '../root-key';

const OUTSIDE_FORMAT = 2;
const HEADER_BYTES = 7;
const MAX_WRAPPED_BYTES = 8192;

export interface Envelope {
  /** The key that the provider used, as a URL without credentials. */
  name: string;
  /** 0 where the provider has no versions to choose from. */
  version: number;
  ciphertext: Buffer;
}

/** Undefined for a row under a local key. */
export function envelopeOf({ wrappedKey }: SealedKey): Envelope | undefined {
  if (wrappedKey[0] !== OUTSIDE_FORMAT || wrappedKey.length < HEADER_BYTES) return undefined;
  const nameEnd = HEADER_BYTES + wrappedKey.readUInt16BE(5);
  return {
    // Only ever shown, never followed: whoever can write the database could choose it.
    name: wrappedKey.toString('latin1', HEADER_BYTES, nameEnd).replace(/[^!-~]/g, '?'),
    version: wrappedKey.readUInt32BE(1),
    ciphertext: wrappedKey.subarray(nameEnd),
  };
}

/** The outside key of a row, in words. */
export function outsideName(seal: SealedKey): string | undefined {
  const envelope = envelopeOf(seal);
  return envelope?.version ? `${envelope.name}, version ${envelope.version}` : envelope?.name;
}

/** format (1) ‖ key version (4) ‖ length of the name (2) ‖ name ‖ the provider's ciphertext */
function sealOf({ name, version, ciphertext }: Envelope): SealedKey {
  const header = Buffer.alloc(HEADER_BYTES, OUTSIDE_FORMAT);
  header.writeUInt32BE(version, 1);
  header.writeUInt16BE(Buffer.byteLength(name), 5);
  const identity = Buffer.concat([header, Buffer.from(name)]);
  const rootFingerprint = hash('sha256', identity).slice(0, 16);
  return { rootFingerprint, wrappedKey: Buffer.concat([identity, ciphertext]) };
}

/** A root key that never leaves its HSM or KMS. A provider implements `encrypt` and `decrypt`. */
export abstract class OutsideKey implements RootKey {
  /** What the names of this provider's keys start with. */
  protected abstract readonly scheme: string;

  constructor(readonly label: string) {}

  protected abstract encrypt(plain: Buffer, context: Buffer, version?: number): Promise<Envelope>;
  /** Undefined only if the provider has shown that this key did not make the ciphertext. */
  protected abstract decrypt(envelope: Envelope, context: Buffer): Promise<Buffer | undefined>;

  serialize(): string {
    return this.label;
  }

  // Not by the whole name, since a key stays the same when its address changes.
  mayOpen(seal: SealedKey): boolean {
    return envelopeOf(seal)?.name.startsWith(this.scheme) ?? false;
  }

  async seal(binding: KeyringBinding, material: Buffer, like?: SealedKey): Promise<SealedKey> {
    const context = keyringContext(binding.id, binding.purpose, binding.version);
    const version = like && envelopeOf(like)?.version;
    // The context is in the plaintext too, for a provider that ignores associated data.
    const seal = sealOf(await this.encrypt(Buffer.concat([material, context]), context, version));
    // Permission to encrypt alone would otherwise lock the store for good.
    const opened = await this.open({ ...binding, ...seal });
    if (!opened?.equals(material) || seal.wrappedKey.length > MAX_WRAPPED_BYTES)
      throw new OperatorError(
        `the root key ${this.label} does not decrypt what it encrypted; use a symmetric AES key`,
      );
    return { ...seal, rootFingerprint: like?.rootFingerprint ?? seal.rootFingerprint };
  }

  async open(row: KeyringBinding & SealedKey): Promise<Buffer | undefined> {
    const envelope = envelopeOf(row);
    const context = keyringContext(row.id, row.purpose, row.version);
    const plain = envelope && (await this.decrypt(envelope, context));
    return plain?.subarray(KEY_BYTES).equals(context) ? plain.subarray(0, KEY_BYTES) : undefined;
  }
}
