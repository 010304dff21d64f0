import type { Page } from './api.js';
import { button, fill, h, hint } from './dom.js';
import { explain, text } from './text.js';

export type FetchPage<Item> = (cursor?: string) => Promise<Page<Item>>;

/** A list with its loading, empty and error states. */
export class PagedList<Item> {
  private readonly list = h('ul');
  private readonly footer = h('div', { role: 'status', tabIndex: -1 });
  readonly element = h('div', { className: 'list' }, this.list, this.footer);
  private latestLoad = 0;
  /** All pages so far. Undefined until the first has come. */
  shown?: Page<Item>;
  isLoading = false;

  constructor(
    private readonly render: (item: Item) => Node,
    private readonly emptyText: () => string,
  ) {}

  async load(fetchPage: FetchPage<Item>, cursor?: string): Promise<void> {
    const load = ++this.latestLoad;
    this.isLoading = true;
    if (!cursor) this.shown = undefined;
    // The pressed button is about to go, and would drop the focus to the top of the page.
    if (this.footer.contains(document.activeElement)) this.footer.focus();
    fill(this.footer, hint(text.loading));
    let next: Element | null | undefined;
    try {
      const page = await fetchPage(cursor);
      // An answer to an earlier keystroke may arrive last.
      if (load !== this.latestLoad) return;
      const earlier = this.shown?.items ?? [];
      this.show({ ...page, items: [...earlier, ...page.items] }, fetchPage, earlier.length);
      const row = this.list.children[earlier.length] ?? this.list.lastElementChild;
      next = row?.querySelector('button') ?? row;
    } catch (error) {
      if (load !== this.latestLoad) return;
      if (!cursor) fill(this.list);
      next = button(text.retry, () => this.load(fetchPage, cursor));
      fill(this.footer, h('p', { className: 'error' }, explain(error)), next);
    }
    this.isLoading = false;
    if (document.activeElement === this.footer && next instanceof HTMLElement) next.focus();
  }

  /** The first `drawn` items are on the screen already. */
  show(page: Page<Item>, fetchPage: FetchPage<Item>, drawn = 0): void {
    const { items, nextCursor } = (this.shown = page);
    if (drawn === 0) fill(this.list);
    this.list.append(
      ...items.slice(drawn).map((item) => h('li', { tabIndex: -1 }, this.render(item))),
    );
    const more = nextCursor && button(text.more, () => this.load(fetchPage, nextCursor));
    fill(this.footer, more, items.length === 0 && hint(this.emptyText()));
  }

  /** Replaces or removes one item, without a request. */
  replace(isWanted: (item: Item) => boolean, item: Item | undefined): void {
    const items = this.shown?.items ?? [];
    const at = items.findIndex(isWanted);
    const row = this.list.children[at];
    if (!row || JSON.stringify(items[at]) === JSON.stringify(item)) return;
    items.splice(at, 1, ...(item ? [item] : []));
    if (item) fill(row, this.render(item));
    else row.remove();
    if (!this.list.hasChildNodes() && !this.footer.hasChildNodes())
      fill(this.footer, hint(this.emptyText()));
  }
}
