import { Injectable } from '@nestjs/common';
import { formatCipherId } from '../../crypto/cipher-id';
import type { AuditItem } from '../audit/audit.dto';
import { AuditService } from '../audit/audit.service';

/** The reasons that the trail gives for a rewrap's decrypt, and for an import that kept the key. */
export const REWRAP = 'rewrap';
export const CORRECTION = 'correction';

const PAGE_SIZE = 1000;

export interface Usage {
  rewrapped: number;
  lastRewrappedAt: string | null;
  /** Of a decrypt that was not part of a rewrap. */
  lastReadAt: string | null;
  /** False if the trail no longer reaches back to the import. */
  isComplete: boolean;
}

/** What the trail says of an imported version. Every release writes it, and it costs a request nothing more. */
@Injectable()
export class KeyUsage {
  constructor(private readonly audit: AuditService) {}

  async of(namespace: string, id: Buffer): Promise<Usage> {
    const usage: Usage = {
      rewrapped: 0,
      lastRewrappedAt: null,
      lastReadAt: null,
      isComplete: false,
    };
    for await (const entry of this.successesOf(namespace, id)) {
      usage.isComplete ||= isImport(entry);
      if (entry.operation !== 'decrypt') continue;
      if (entry.reason === REWRAP) usage.rewrapped++;
      usage[entry.reason === REWRAP ? 'lastRewrappedAt' : 'lastReadAt'] ??= entry.time;
    }
    return usage;
  }

  /** Whether the key has decrypted or hashed anything. Undefined if a pruned trail cannot tell. */
  async wasUsed(namespace: string, id: Buffer): Promise<boolean | undefined> {
    let isComplete = false;
    for await (const entry of this.successesOf(namespace, id)) {
      if (entry.operation === 'decrypt' || entry.operation === 'blind-index') return true;
      isComplete ||= isImport(entry);
    }
    return isComplete ? false : undefined;
  }

  /** Newest first. */
  private async *successesOf(namespace: string, id: Buffer): AsyncGenerator<AuditItem> {
    const query = { cipherId: formatCipherId(id), limit: PAGE_SIZE };
    let cursor: string | undefined;
    do {
      const { items, nextCursor } = await this.audit.search(namespace, { ...query, cursor });
      yield* items.filter(({ outcome }) => outcome === 'ok');
      cursor = nextCursor ?? undefined;
    } while (cursor);
  }
}

function isImport({ operation, reason }: AuditItem): boolean {
  return operation === 'keys.import' && reason !== CORRECTION;
}
