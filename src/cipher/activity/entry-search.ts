import { Injectable } from '@nestjs/common';
import { type Page, pageSize } from '../../common/http/page';
import type { AuditItem, AuditQuery } from '../audit/audit.dto';
import { AuditService } from '../audit/audit.service';
import type { EntrySearchRequest } from './activity.dto';
import { kindOf, OPERATIONS_OF } from './kinds';

const STEP = 1000;
const MAX_STEPS = 10;

/** What the audit page needs beyond a page of `GET /audit`. */
@Injectable()
export class EntrySearch {
  constructor(private readonly audit: AuditService) {}

  /** A page of one kind may be short or empty, and still have a next one. */
  async page(namespace: string, request: EntrySearchRequest): Promise<Page<AuditItem>> {
    const { kind, ...query } = request;
    if (!kind) return this.audit.search(namespace, query);
    query.operation ??= OPERATIONS_OF[kind];
    const ofKind = (item: AuditItem) => kindOf(namespace, item) === kind;
    for (let step = 1; ; step++) {
      let page = await this.audit.search(namespace, { ...query, limit: STEP });
      const surplus = page.items.filter(ofKind)[pageSize(request)];
      // Asked again for the cursor of the place where this page must end.
      if (surplus)
        page = await this.audit.search(namespace, { ...query, limit: page.items.indexOf(surplus) });
      const { nextCursor } = page;
      const items = page.items.filter(ofKind);
      if (items.length > 0 || !nextCursor || page.items.length < STEP || step === MAX_STEPS)
        return { items, nextCursor };
      query.cursor = nextCursor;
    }
  }

  /** Up to 10,000 entries, newest first. */
  async many(namespace: string, query: AuditQuery): Promise<Page<AuditItem>> {
    const found: Page<AuditItem> = { items: [], nextCursor: null };
    for (let step = 0; step === 0 || (found.nextCursor && step < MAX_STEPS); step++) {
      const cursor = found.nextCursor ?? undefined;
      const page = await this.audit.search(namespace, { ...query, cursor, limit: STEP });
      found.items.push(...page.items);
      found.nextCursor = page.nextCursor;
    }
    return found;
  }
}
