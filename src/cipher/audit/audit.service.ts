import { Injectable } from '@nestjs/common';
import { formatTime, parseTime } from '../../common/base/time';
import { KeysDatabase } from '../../common/database/database';
import { badCursor, type Page, pageSize } from '../../common/http/page';
import { parseCipherId } from '../../crypto/cipher-id';
import { Keyring } from '../keyring/keyring';
import { toAuditItem } from './audit-line';
import type { AuditItem, AuditQuery } from './audit.dto';
import type { AuditEntry } from './audit.entities';
import { BlockSearch } from './block-search';
import { ERASING, READING } from './operation-groups';
import { RowSearch } from './row-search';
import { type Condition, newestFirst, type Position, type Search, startOf } from './search';

const LARGEST_PAGE = 1000;
const PAGES_TO_COLLECT = 10;

type Filter = Omit<Search, 'limit'>;

export interface EntryPage {
  entries: AuditEntry[];
  /** Where to go on, unless this is the end. */
  next?: Position;
}

/** The trail as clients use it. Everything comes newest first. */
@Injectable()
export class AuditService {
  constructor(
    private readonly database: KeysDatabase,
    private readonly keyring: Keyring,
    private readonly blocks: BlockSearch,
    private readonly rows: RowSearch,
  ) {}

  async search(
    namespace: string,
    query: AuditQuery,
    accepts?: Condition,
  ): Promise<Page<AuditItem>> {
    const searches = await this.searchesOf(namespace, query, accepts);
    const { entries, next } = await this.pageOf(searches, pageSize(query));
    return { items: entries.map(toAuditItem), nextCursor: next ? formatCursor(next) : null };
  }

  async *pages(namespace: string, query: AuditQuery): AsyncGenerator<EntryPage> {
    let searches = await this.searchesOf(namespace, query);
    for (;;) {
      const page = await this.pageOf(searches, LARGEST_PAGE);
      yield page;
      if (!page.next) return;
      searches = searches.map((search) => ({ ...search, before: page.next }));
    }
  }

  /** Up to 10,000 entries. */
  async collect(namespace: string, query: AuditQuery): Promise<EntryPage> {
    const entries: AuditEntry[] = [];
    let pages = 0;
    for await (const page of this.pages(namespace, query)) {
      entries.push(...page.entries);
      if (++pages === PAGES_TO_COLLECT) return { entries, next: page.next };
    }
    return { entries };
  }

  /** The time of the namespace's oldest entry. */
  async trailStart(namespace: string): Promise<string | null> {
    const [row] = await this.database.query<{ time: number | null }[]>(
      `SELECT MIN(time) AS time FROM (
        SELECT MIN(occurred_at) AS time FROM audit_entries WHERE namespace = ?
        UNION ALL SELECT MIN(occurred_at) FROM audit_blocks WHERE namespace = ?
      ) starts`,
      [namespace, namespace],
    );
    return row?.time ? formatTime(row.time) : null;
  }

  private async pageOf(searches: Filter[], limit: number): Promise<EntryPage> {
    const found = await Promise.all(
      searches.flatMap((search) =>
        [this.blocks, this.rows].map((table) => table.find({ ...search, limit })),
      ),
    );
    // If one search stopped early, older entries of the others would be out of order.
    const [stop] = found.flatMap(({ stoppedAt }) => stoppedAt ?? []).sort(newestFirst);
    const entries = found
      .flatMap(({ entries }) => entries)
      .filter((entry) => !stop || newestFirst(entry, stop) <= 0)
      .sort(newestFirst);
    const next = entries.length > limit ? entries[limit - 1] : stop;
    return { entries: entries.slice(0, limit), next };
  }

  /** The searches that together answer a query. No entry matches two of them. */
  private async searchesOf(
    namespace: string,
    query: AuditQuery,
    accepts?: Condition,
  ): Promise<Filter[]> {
    const { subject, client, actor, operation, from = '', to = '', cursor } = query;
    const end = parseTime(to);
    const bounds = [
      ...(cursor ? [parseCursor(cursor)] : []),
      ...(end === undefined ? [] : [startOf(end)]),
    ];
    const cipherId = parseCipherId(query.cipherId ?? '', namespace);
    if (query.cipherId !== undefined && !cipherId) return [];
    const search: Filter = {
      namespace,
      cipherIds: cipherId && [cipherId],
      subjectHash: subject ? this.keyring.hashSubject(namespace, subject) : undefined,
      client,
      operations: operation?.split(','),
      accepts: allOf(
        accepts,
        actor !== undefined && ((entry) => entry.actor === actor),
        // Or each search for a subject would change the answer of the next.
        !!subject && !operation && ((entry) => entry.operation !== 'audit.search'),
      ),
      from: parseTime(from),
      before: bounds.sort(newestFirst).at(-1),
    };
    return subject ? [search, ...(await this.triesAfterErasure(search, query))] : [search];
  }

  /**
   * A destroyed key no longer names its subject, so neither does a refused read of it. Such reads
   * are found through the keys that the subject's erasures name.
   */
  private async triesAfterErasure(
    search: Filter,
    { subject, cipherId }: AuditQuery,
  ): Promise<Filter[]> {
    const operations = READING.filter((name) => search.operations?.includes(name) ?? true);
    if (operations.length === 0) return [];
    const erasures = { subject, cipherId, operation: ERASING.join() };
    const { entries } = await this.collect(search.namespace, erasures);
    const cipherIds = entries.flatMap((entry) => entry.cipherId ?? []);
    if (cipherIds.length === 0) return [];
    const isSuchATry: Condition = (entry) => !entry.subjectHash && entry.outcome !== 'ok';
    const accepts = allOf(search.accepts, isSuchATry);
    return [{ ...search, subjectHash: undefined, cipherIds, operations, accepts }];
  }
}

function allOf(...given: (Condition | false | undefined)[]): Condition | undefined {
  const conditions = given.filter((condition) => typeof condition === 'function');
  return conditions.length > 0 ? (entry) => conditions.every((holds) => holds(entry)) : undefined;
}

function formatCursor({ occurredAt, chainId, seq }: Position): string {
  return `${occurredAt}.${chainId.toString('hex')}.${seq}`;
}

function parseCursor(cursor: string): Position {
  const [, time, chain, seq] = /^(\d{1,15})\.([0-9a-f]{16})\.(\d{1,15})$/.exec(cursor) ?? [];
  if (chain === undefined) throw badCursor();
  return { occurredAt: Number(time), chainId: Buffer.from(chain, 'hex'), seq: Number(seq) };
}
