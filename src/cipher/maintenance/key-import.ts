import { Injectable } from '@nestjs/common';
import type { ClientOrigin } from '../../common/access/origin';
import { checkedBatches } from '../../tables/batches';
import type { ImportReport } from '../../tables/import-report';
import type { TableRow } from '../../tables/source';
import type { AuditEvent } from '../audit/audit-event';
import { UTF8 } from '../keys/imported-charsets';
import { packImportedKey, unpackImportedKey } from '../keys/imported-key';
import { type FoundKey, KeyStore, type NewKey } from '../keys/key-store';
import { type KeyColumn, type KeyLine, readKeyLine } from './key-import-row';

/** Wraps the keys of a textbook `cipher_data` table under their old ids. */
@Injectable()
export class KeyImport {
  constructor(private readonly keys: KeyStore) {}

  /** With `codePage`, keys that are already there get that charset too. */
  async run(
    rows: AsyncIterable<TableRow<KeyColumn>>,
    origin: ClientOrigin,
    report: ImportReport,
    codePage?: number,
  ): Promise<void> {
    const { namespace } = origin;
    const check = (cells: Record<KeyColumn, string>, line: number) =>
      readKeyLine(cells, line, namespace);
    for await (const batch of checkedBatches(rows, report, { check, shareOf: () => 1 / 500 })) {
      const stored = await this.keys.find(batch.map(({ id }) => id));
      const [fresh, relabelled] = [[] as NewKey[], [] as NewKey[]];
      batch.forEach((line, at) => {
        const key = packImportedKey({ ...line, codePage: codePage ?? UTF8 });
        const newKey = { id: line.id, key, namespace, subjectHash: null, expiresAt: null };
        const status = compare(line, stored[at], codePage);
        if (status === 'new') fresh.push(newKey);
        else if (status === 'other-charset') relabelled.push(newKey);
        else if (status === 'same') report.counts.skipped += 1;
        else
          report.note(line.line, 'conflict', 'another key has this id in the namespace, and stays');
      });
      await this.keys.add(fresh, eventsOf(fresh, origin));
      if (relabelled.length > 0) await this.keys.replace(relabelled, eventsOf(relabelled, origin));
      report.counts.imported += fresh.length + relabelled.length;
    }
  }
}

function compare({ secret, iv }: KeyLine, found: FoundKey | undefined, codePage?: number) {
  if (!found) return 'new';
  if (found.row.state !== 'live') return 'same';
  const stored = found.key && unpackImportedKey(found.key);
  if (!stored?.secret.equals(secret) || !stored.iv.equals(iv)) return 'different';
  return stored.codePage === (codePage ?? stored.codePage) ? 'same' : 'other-charset';
}

function eventsOf(keys: NewKey[], origin: ClientOrigin): AuditEvent[] {
  return keys.map(({ id }) => ({ origin, operation: 'keys.import', outcome: 'ok', cipherId: id }));
}
