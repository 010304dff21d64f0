import { Injectable } from '@nestjs/common';
import { DAY, formatTime } from '../../common/base/time';
import { formatCipherId } from '../../crypto/cipher-id';
import { Keyring } from '../keyring/keyring';
import { KeyRepository } from '../keys/key-repository';
import { holdsKey, type KeyRow, unwrapRow, type WrappedKey } from '../keys/key-row';
import { KeyStore } from '../keys/key-store';

interface KeyStatus {
  rootKey: string;
  outsideKey?: string;
  versions: {
    version: number;
    active: boolean;
    createdAt: string;
    ageDays: number;
    keys: number;
  }[];
}

export interface DamagedKey {
  cipherId: string;
  namespace: string;
}

export function describeDamage({ id, namespace }: WrappedKey): DamagedKey {
  return { cipherId: formatCipherId(id), namespace };
}

const PAGE_SIZE = 1000;

@Injectable()
export class KeyInspector {
  constructor(
    private readonly repository: KeyRepository,
    private readonly keyring: Keyring,
    private readonly keys: KeyStore,
  ) {}

  async status(): Promise<KeyStatus> {
    const versions = [];
    for (const { id, version, createdAt } of this.keyring.wrappingKeys)
      versions.push({
        version,
        active: version === this.keyring.activeWrappingKey.version,
        createdAt: formatTime(createdAt),
        ageDays: Math.floor((Date.now() - createdAt) / DAY),
        keys: await this.repository.countUnder(id),
      });
    const { rootFingerprint: rootKey, outsideKey } = this.keyring;
    return { rootKey, outsideKey, versions };
  }

  /** Unwraps every key, and yields per page how many it checked and which are damaged. */
  async *verify(): AsyncGenerator<{ checked: number; damaged: DamagedKey[] }> {
    for (let after: Buffer | undefined = Buffer.alloc(0); after;) {
      const page: KeyRow[] = await this.repository.page(after, PAGE_SIZE);
      const live = page.filter(holdsKey);
      const suspects = live.filter((row) => !this.unwraps(row));
      // A second look, as a rotation may have moved them to a key we did not know yet.
      const found = suspects.length > 0 ? await this.keys.find(suspects.map(({ id }) => id)) : [];
      if (suspects.length > 0) await this.keyring.refresh();
      const damaged = suspects.filter((_, at) => {
        const { row, key } = found[at] ?? {};
        return !key && (!row || (holdsKey(row) && !this.unwraps(row)));
      });
      yield { checked: live.length, damaged: damaged.map(describeDamage) };
      after = page.at(-1)?.id;
    }
  }

  private unwraps(row: WrappedKey): boolean {
    return unwrapRow(this.keyring.wrappingKey(row.wrappingKeyId), row) !== undefined;
  }
}
