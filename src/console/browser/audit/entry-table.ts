import type { Page } from '../api.js';
import { button, type Child, fill, h, hint, quoted } from '../dom.js';
import { text } from '../text.js';
import { clientName, type Entry, operationName, outcomeBadge } from '../trail-words.js';
import type { Auditor } from './auditor.js';
import { entryDownload } from './entry-download.js';
import { cell, describeTarget, failure, table, whoAndWhy } from './parts.js';
import type { Filter } from './state.js';
import { formatMoment, words } from './words.js';

const PAGE_SIZE = 25;
/** The service looks through only so much for one page. After this many, the reader decides. */
const EMPTY_PAGES = 20;

/** The entries that match a filter, with their loading, empty and error states. */
export class EntryTable {
  private readonly rows = h('tbody');
  private readonly footer = h('div', { className: 'actions', role: 'status', tabIndex: -1 });
  private readonly table: HTMLElement;
  readonly element: HTMLElement;
  private readonly download: HTMLElement;
  private latestLoad = 0;
  private filter: Filter = {};
  private searchEarlier?: () => void;

  constructor(
    private readonly auditor: Auditor,
    private readonly onKey: (cipherId: string) => void,
  ) {
    const { time, client, operation, outcome, whoAndWhy, cipherId } = words();
    this.table = table(
      'entries',
      [time, client, operation, outcome, whoAndWhy, cipherId],
      this.rows,
    );
    this.download = entryDownload(auditor, () => [this.filter]);
    const end = h('div', { className: 'card-head' }, this.footer, this.download);
    this.element = h('div', { className: 'overview' }, this.table, end);
  }

  /** Call when the filter has changed, and the new one is not yet known in full. */
  expectNew(): void {
    this.latestLoad++;
    this.table.ariaBusy = 'true';
    this.say(hint(text.loading));
  }

  /** `searchEarlier` is offered after the last entry. */
  load(filter: Filter, searchEarlier?: () => void): Promise<void> {
    [this.filter, this.searchEarlier] = [filter, searchEarlier];
    return this.loadPage();
  }

  private async loadPage(cursor?: string): Promise<void> {
    this.expectNew();
    const load = this.latestLoad;
    let page: Page<Entry> = { items: [], nextCursor: cursor };
    try {
      for (let tries = 0; tries < EMPTY_PAGES; tries++) {
        const body = { ...this.filter, cursor: page.nextCursor, limit: PAGE_SIZE };
        page = await this.auditor.ask<Page<Entry>>('/audit/search', body);
        // An answer to an earlier search may arrive last.
        if (load !== this.latestLoad) return;
        if (page.items.length > 0 || !page.nextCursor) break;
      }
      this.show(page, cursor !== undefined);
    } catch (error) {
      if (load !== this.latestLoad) return;
      if (!cursor) fill(this.rows);
      this.say(failure(error, () => this.loadPage(cursor)));
    }
    this.table.ariaBusy = 'false';
    this.table.hidden = this.download.hidden = !this.rows.hasChildNodes();
  }

  private show({ items, nextCursor }: Page<Entry>, isMore: boolean): void {
    const rows = items.map((entry) => this.row(entry));
    if (!isMore) fill(this.rows);
    this.rows.append(...rows);
    const count = this.rows.childElementCount;
    const ifNone = nextCursor ? words().noneYet : words().noEntries;
    const label = items.length > 0 ? text.more : words().searchFurther;
    this.say(
      nextCursor && button(label, () => this.loadPage(nextCursor)),
      hint(count > 0 ? words().shown(count) : ifNone),
      !nextCursor && this.searchEarlier && button(words().searchEarlier, this.searchEarlier),
    );
    const [first] = rows;
    if (isMore && first && document.activeElement === this.footer)
      Object.assign(first, { tabIndex: -1 }).focus();
  }

  /** Replaces the footer. If one of its buttons had the focus, the footer keeps it. */
  private say(...content: Child[]): void {
    const hadFocus = this.footer.contains(document.activeElement);
    fill(this.footer, ...content);
    if (hadFocus) this.footer.focus({ preventScroll: true });
  }

  private row(entry: Entry): HTMLElement {
    const { time, client, operation, outcome, cipherId, target, requestId } = entry;
    const when = h('time', { dateTime: time }, formatMoment(time, 'exact'));
    when.title = `${time}\n${words().request} ${requestId}`;
    return h(
      'tr',
      {},
      cell('when', when),
      cell('client', clientName(client)),
      cell('what', operationName(operation)),
      cell('outcome', outcomeBadge(outcome)),
      cell('why', ...whoAndWhy(this.auditor.namespace, entry)),
      cell(
        'key',
        cipherId && button(cipherId, () => this.onKey(cipherId), 'link id'),
        target && h('div', { className: 'hint' }, quoted(describeTarget(entry))),
      ),
    );
  }
}
