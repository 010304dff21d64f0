import { Injectable } from '@nestjs/common';
import { parseTime } from '../../common/base/time';
import { badCursor, type Page, pageSize } from '../../common/http/page';
import { parseCipherId } from '../../crypto/cipher-id';
import { Keyring } from '../keyring/keyring';
import { toAuditItem } from './audit-line';
import type { AuditItem, AuditQuery } from './audit.dto';
import { BlockSearch } from './block-search';
import { RowSearch } from './row-search';
import { newestFirst, type Position, type Search, startOf } from './search';

/** The trail as clients use it. */
@Injectable()
export class AuditService {
  constructor(
    private readonly keyring: Keyring,
    private readonly blocks: BlockSearch,
    private readonly rows: RowSearch,
  ) {}

  /** Newest first. */
  async search(namespace: string, query: AuditQuery): Promise<Page<AuditItem>> {
    const search = this.searchOf(namespace, query);
    if (query.cipherId !== undefined && !search.cipherId) return { items: [], nextCursor: null };
    const found = await Promise.all([this.blocks.find(search), this.rows.find(search)]);
    // If the search of one table stopped early, older entries of the other would be out of order.
    const [stop] = found.flatMap(({ stoppedAt }) => stoppedAt ?? []).sort(newestFirst);
    const entries = found
      .flatMap(({ entries }) => entries)
      .filter((entry) => !stop || newestFirst(entry, stop) <= 0)
      .sort(newestFirst);
    const next = entries.length > search.limit ? entries[search.limit - 1] : stop;
    return {
      items: entries.slice(0, search.limit).map(toAuditItem),
      nextCursor: next ? formatCursor(next) : null,
    };
  }

  private searchOf(namespace: string, query: AuditQuery): Search {
    const { cipherId = '', subject, client, operation, from = '', to = '', cursor } = query;
    const end = parseTime(to);
    const bounds = [
      ...(cursor ? [parseCursor(cursor)] : []),
      ...(end === undefined ? [] : [startOf(end)]),
    ];
    return {
      namespace,
      cipherId: parseCipherId(cipherId, namespace),
      subjectHash: subject ? this.keyring.hashSubject(namespace, subject) : undefined,
      client,
      operations: operation?.split(','),
      from: parseTime(from),
      before: bounds.sort(newestFirst).at(-1),
      limit: pageSize(query),
    };
  }
}

function formatCursor({ occurredAt, chainId, seq }: Position): string {
  return `${occurredAt}.${chainId.toString('hex')}.${seq}`;
}

function parseCursor(cursor: string): Position {
  const [, time, chain, seq] = /^(\d{1,15})\.([0-9a-f]{16})\.(\d{1,15})$/.exec(cursor) ?? [];
  if (chain === undefined) throw badCursor();
  return { occurredAt: Number(time), chainId: Buffer.from(chain, 'hex'), seq: Number(seq) };
}
