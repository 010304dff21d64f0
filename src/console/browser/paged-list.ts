import type { Page } from './api.js';
import { button, fill, h, hint } from './dom.js';
import { explain, text } from './text.js';

type FetchPage<Item> = (cursor?: string) => Promise<Page<Item>>;

/** A list with its loading, empty and error states. */
export class PagedList<Item> {
  private readonly list = h('ul');
  private readonly footer = h('div', { role: 'status' });
  readonly element = h('div', { className: 'list' }, this.list, this.footer);
  private latestLoad = 0;

  constructor(
    private readonly render: (item: Item) => Node,
    private readonly emptyText: string,
  ) {}

  async load(fetchPage: FetchPage<Item>, cursor?: string): Promise<void> {
    const load = ++this.latestLoad;
    fill(this.footer, hint(text.loading));
    try {
      const { items, nextCursor } = await fetchPage(cursor);
      // An answer to an earlier keystroke may arrive last.
      if (load !== this.latestLoad) return;
      const rows = items.map((item) => h('li', {}, this.render(item)));
      if (cursor) this.list.append(...rows);
      else fill(this.list, ...rows);
      if (cursor) rows[0]?.querySelector('button')?.focus();
      const more = nextCursor && button(text.more, () => this.load(fetchPage, nextCursor));
      fill(this.footer, more, !this.list.hasChildNodes() && hint(this.emptyText));
    } catch (error) {
      if (load !== this.latestLoad) return;
      if (!cursor) fill(this.list);
      const retry = button(text.retry, () => this.load(fetchPage, cursor));
      fill(this.footer, h('p', { className: 'error' }, explain(error)), retry);
    }
  }
}
