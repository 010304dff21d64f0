import { Injectable } from '@nestjs/common';
import { MIB } from '../../common/base/limits';
import { type Insert, KeysDatabase } from '../../common/database/database';
import { isFailure } from '../../common/database/database-error';
import { Metrics } from '../../common/observability/metrics';
import { Batcher, PIPELINED } from '../../common/scheduling/batcher';
import { recordContext } from '../../crypto/key-wrap';
import { NEW_SCHEME, type RecordKey } from '../../crypto/record-key';
import type { Sealed, Sealer, Unsealed } from '../../crypto/sealing';
import type { AuditEvent } from '../audit/audit-event';
import { SharedCommit } from '../commit/shared-commit';
import { Keyring, type OpenKey } from '../keyring/keyring';
import { KeyRepository } from './key-repository';
import {
  holdsKey,
  type KeyAttributes,
  type KeyRow,
  type LiveKey,
  liveRow,
  rewrapRow,
  unwrapRow,
  wrapRow,
} from './key-row';

export interface NewKey extends KeyAttributes {
  key: RecordKey;
}

export interface NewValue extends KeyAttributes {
  value: Buffer;
  aad: Buffer;
}

export interface FoundKey {
  row: KeyRow;
  /** Only for a live row that is not damaged. */
  key?: RecordKey;
}

const ROW_BYTES = 256;

/** Keeps and fetches record keys. Nothing is cached, so a shred holds everywhere at once. */
@Injectable()
export class KeyStore {
  private readonly sharedRead = new Batcher<Buffer[], (KeyRow | undefined)[]>({
    run: async (requests) => {
      const rowOf = await this.database.onPrimary((manager) =>
        this.repository.find(requests.flat(), manager),
      );
      return requests.map((ids) => ids.map(rowOf));
    },
    ...PIPELINED,
    queueLimit: { items: 32_000, bytes: 8 * MIB },
  });

  constructor(
    private readonly database: KeysDatabase,
    private readonly repository: KeyRepository,
    private readonly keyring: Keyring,
    private readonly commit: SharedCommit,
    metrics: Metrics,
  ) {
    metrics.watchQueue('read', () => this.sharedRead.depth);
  }

  /** Resolves once all keys and events are durable; otherwise none of them is stored. */
  add(keys: NewKey[], events: AuditEvent[]): Promise<void> {
    return this.store(events, [], (wrapping) => keys.map((key) => wrapRow(wrapping, key.key, key)));
  }

  /** The same for values that have no key yet, with any rows that go along. Gives their ciphertexts. */
  async addFor(
    values: NewValue[],
    events: AuditEvent[],
    seal: Sealer,
    along: Insert[] = [],
  ): Promise<Buffer[]> {
    let sealed: Sealed[] = [];
    await this.store(events, along, async (wrapping) => {
      sealed = await seal(wrapping.key, values.map(unsealed));
      return sealed.map(([, wrappedKey], at) =>
        liveRow(values[at] as NewValue, NEW_SCHEME, wrapping.id, wrappedKey),
      );
    });
    return sealed.map(([cipherText]) => cipherText);
  }

  find(ids: Buffer[]): Promise<(FoundKey | undefined)[]> {
    const size = { items: ids.length, bytes: ids.length * ROW_BYTES };
    return this.unwrapAll(() => this.sharedRead.submit(ids, size));
  }

  async unwrapAll(read: () => Promise<(KeyRow | undefined)[]>): Promise<(FoundKey | undefined)[]> {
    for (let attempt = 1; ; attempt++) {
      const rows = await read();
      let outdated = false;
      const found = rows.map((row) => {
        if (row?.state !== 'live') return row && { row };
        const wrapping = this.keyring.wrappingKey(row.wrappingKeyId);
        outdated ||= !wrapping;
        return { row, key: unwrapRow(wrapping, row) };
      });
      // During a rotation either the keyring or the row just read may be behind.
      if (!outdated || attempt === 3) return found;
      await this.keyring.refresh();
    }
  }

  /** Corrects imported keys. One that was shredded meanwhile stays shredded. */
  async replace(keys: NewKey[], events: AuditEvent[]): Promise<void> {
    await this.keyring.refresh();
    await this.commit.change(async (manager) => {
      const rowOf = await this.repository.lock(
        manager,
        keys.map(({ id }) => id),
      );
      for (const { id, key } of keys) {
        const row = rowOf(id);
        if (holdsKey(row))
          await this.repository.replace(
            manager,
            rewrapRow(this.keyring.activeWrappingKey, key, row),
          );
      }
      return events;
    });
  }

  private async store(
    events: AuditEvent[],
    along: Insert[],
    rowsUnder: (wrapping: OpenKey) => LiveKey[] | Promise<LiveKey[]>,
  ): Promise<void> {
    const wrapping = this.keyring.activeWrappingKey;
    try {
      const rows = await rowsUnder(wrapping);
      await this.commit.append(
        events,
        rows.length > 0 ? [this.repository.insertOf(rows), ...along] : [],
      );
    } catch (error) {
      if (!isFailure(error, 'foreign_key')) throw error;
      // A rotation has destroyed the wrapping key this instance still held.
      await this.keyring.refresh();
      if (this.keyring.activeWrappingKey.id.equals(wrapping.id)) throw error;
      await this.store(events, along, rowsUnder);
    }
  }
}

function unsealed({ value, aad, id, namespace, expiresAt }: NewValue): Unsealed {
  return [value, aad, id, recordContext({ id, namespace, scheme: NEW_SCHEME, expiresAt })];
}
