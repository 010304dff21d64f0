import { Injectable } from '@nestjs/common';
import { formatCipherId } from '../../crypto/cipher-id';
import { TrailReader } from '../audit/trail-reader';
import { Keyring } from '../keyring/keyring';
import { KeyRepository } from '../keys/key-repository';
import { type KeyRow, type LiveKey, unwrapRow } from '../keys/key-row';
import type { DamagedKey } from './key-inspector';

interface EditedKey extends DamagedKey {
  edit: 'its row is gone' | 'its subject was changed';
}

type MadeKey = Pick<LiveKey, 'id' | 'namespace' | 'subjectHash'>;

const KEY_USES = ['encrypt', 'seal', 'lease'];
const KEYS_PER_QUERY = 1000;

/** The wrap does not cover a key's subject, but the entry that was committed with the key does. */
@Injectable()
export class KeyAudit {
  constructor(
    private readonly keys: KeyRepository,
    private readonly keyring: Keyring,
    private readonly trail: TrailReader,
  ) {}

  /** Compares each key with the entries that stored values under it, as far as the trail reaches back. */
  async *edits(): AsyncGenerator<EditedKey> {
    for await (const chainId of this.trail.chains())
      for await (const page of this.trail.pages(chainId)) {
        const made = page.flatMap(({ entry, fault }) => {
          const { operation, outcome, cipherId: id, namespace, subjectHash } = entry;
          const isMade = KEY_USES.includes(operation) && outcome === 'ok' && !fault;
          return isMade && id && namespace ? [{ id, namespace, subjectHash }] : [];
        });
        for (let at = 0; at < made.length; at += KEYS_PER_QUERY)
          yield* await this.compare(made.slice(at, at + KEYS_PER_QUERY));
      }
  }

  private async compare(made: MadeKey[]): Promise<EditedKey[]> {
    const ids = made.map(({ id }) => id);
    const rowOf = await this.keys.find(ids);
    return made.flatMap(({ id, namespace, subjectHash }) => {
      const edit = this.editOf(rowOf(id), subjectHash);
      return edit ? [{ cipherId: formatCipherId(id), namespace, edit }] : [];
    });
  }

  private editOf(row: KeyRow | undefined, subject: Buffer | null): EditedKey['edit'] | undefined {
    if (!row) return 'its row is gone';
    if (row.state !== 'live') return undefined;
    const stored = row.subjectHash;
    const isSame = subject && Buffer.isBuffer(stored) ? subject.equals(stored) : subject === stored;
    // A row that does not unwrap has been reported already.
    if (isSame || !unwrapRow(this.keyring.wrappingKey(row.wrappingKeyId), row)) return undefined;
    return 'its subject was changed';
  }
}
