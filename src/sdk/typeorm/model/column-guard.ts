import { hash } from 'node:crypto';
import type { ValueTransformer } from 'typeorm';
import { UnencryptedWriteError } from '../../core';
import type { Codec } from '../../core/model/codecs';
import { CipherText } from '../../core/model/stored-value';

export function refusePlaintext(label: string): never {
  throw new UnencryptedWriteError(
    `${label} is encrypted: write it with save() or insert() after encryptFields(), with listeners on`,
  );
}

/** Takes the place of a plaintext in a query. No driver can turn it into a value. */
class BlockedPlaintext {
  constructor(private readonly label: string) {}

  toString(): never {
    return refusePlaintext(this.label);
  }

  toJSON(): never {
    return refusePlaintext(this.label);
  }
}

/** Every value passes here on its way into SQL, and only ciphertext gets through. */
export class ColumnGuard implements ValueTransformer {
  private last?: { digest: string; blocked: BlockedPlaintext };

  constructor(
    private readonly label: string,
    private readonly codec: Codec,
  ) {}

  from(text: string | Buffer | null): CipherText | null {
    return text === null ? null : new CipherText(String(text));
  }

  to(value: unknown): unknown {
    if (value === null || value === undefined) return value;
    if (value instanceof CipherText) return value.text;
    // TypeORM detects a change by comparing two results with ===, so equal values share one.
    const text = this.codec.encode(value);
    const digest = text === undefined ? '' : hash('sha256', text);
    if (this.last?.digest !== digest)
      this.last = { digest, blocked: new BlockedPlaintext(this.label) };
    return this.last.blocked;
  }
}
