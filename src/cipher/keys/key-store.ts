import { Injectable } from '@nestjs/common';
import { MIB } from '../../common/base/limits';
import { KeysDatabase } from '../../common/database/database';
import { isFailure } from '../../common/database/database-error';
import { Metrics } from '../../common/observability/metrics';
import { Batcher, PIPELINED } from '../../common/scheduling/batcher';
import { recordContext } from '../../crypto/key-wrap';
import { NEW_SCHEME, type RecordKey } from '../../crypto/record-key';
import type { Sealed, Sealer, Unsealed } from '../../crypto/sealing';
import type { AuditEvent } from '../audit/audit-event';
import { SharedCommit } from '../commit/shared-commit';
import { Keyring, type OpenKey } from '../keyring/keyring';
import { findKeys, insertOfKeys, type KeyPlace, liveRow, unwrapRow, wrapRow } from './key-rows';
import type { KeyRow, LiveKeyRow } from './record-key.entity';

export interface NewKey extends KeyPlace {
  key: RecordKey;
}

export interface NewValue extends KeyPlace {
  value: Buffer;
  aad: Buffer;
}

export interface FoundKey {
  row: KeyRow;
  /** Missing for a tombstone and for a damaged row. */
  key?: RecordKey;
}

const ROW_BYTES = 256;

/** Keeps and fetches record keys. Nothing is cached, so a shred holds everywhere at once. */
@Injectable()
export class KeyStore {
  private readonly sharedRead = new Batcher<Buffer[], (KeyRow | undefined)[]>({
    run: async (requests) => {
      const rowOf = await this.database.onPrimary((manager) => findKeys(manager, requests.flat()));
      return requests.map((ids) => ids.map(rowOf));
    },
    ...PIPELINED,
    queueLimit: { items: 32_000, bytes: 8 * MIB },
  });

  constructor(
    private readonly database: KeysDatabase,
    private readonly keyring: Keyring,
    private readonly commit: SharedCommit,
    metrics: Metrics,
  ) {
    metrics.watchQueue('read', () => this.sharedRead.depth);
  }

  /** Resolves once all keys and events are durable; otherwise none of them is stored. */
  add(keys: NewKey[], events: AuditEvent[]): Promise<void> {
    return this.store(events, (wrapping) => keys.map((key) => wrapRow(wrapping, key.key, key)));
  }

  /** The same for values that have no key yet. Gives their ciphertexts. */
  async addFor(values: NewValue[], events: AuditEvent[], seal: Sealer): Promise<Buffer[]> {
    let sealed: Sealed[] = [];
    await this.store(events, async (wrapping) => {
      sealed = await seal(wrapping.key, values.map(unsealed));
      return sealed.map(([, wrappedKey], at) =>
        liveRow(values[at] as NewValue, NEW_SCHEME, wrapping, wrappedKey),
      );
    });
    return sealed.map(([cipherText]) => cipherText);
  }

  async find(ids: Buffer[]): Promise<(FoundKey | undefined)[]> {
    for (let attempt = 1; ; attempt++) {
      const size = { items: ids.length, bytes: ids.length * ROW_BYTES };
      const rows = await this.sharedRead.submit(ids, size);
      let outdated = false;
      const found = rows.map((row) => {
        if (row?.destroyedAt !== null) return row && { row };
        const wrapping = this.keyring.wrappingKey(row.wrappingKeyId);
        outdated ||= !wrapping;
        return { row, key: unwrapRow(wrapping, row) };
      });
      // During a rotation either the keyring or the row just read may be behind.
      if (!outdated || attempt === 3) return found;
      await this.keyring.refresh();
    }
  }

  private async store(
    events: AuditEvent[],
    rowsUnder: (wrapping: OpenKey) => LiveKeyRow[] | Promise<LiveKeyRow[]>,
  ): Promise<void> {
    const wrapping = this.keyring.activeWrappingKey;
    try {
      await this.commit.append(events, insertOfKeys(await rowsUnder(wrapping)));
    } catch (error) {
      if (!isFailure(error, 'foreign_key')) throw error;
      // A rotation has destroyed the wrapping key this instance still held.
      await this.keyring.refresh();
      if (this.keyring.activeWrappingKey.id.equals(wrapping.id)) throw error;
      await this.store(events, rowsUnder);
    }
  }
}

function unsealed({ value, aad, id, namespace, expiresAt }: NewValue): Unsealed {
  return [value, aad, id, recordContext({ id, namespace, scheme: NEW_SCHEME, expiresAt })];
}
