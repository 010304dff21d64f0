import type { Page, User } from './api.js';
import { button, fill, h } from './dom.js';
import { field } from './form.js';
import { type FetchPage, PagedList } from './paged-list.js';
import type { Session } from './session.js';
import { text } from './text.js';

const TYPING_PAUSE_MS = 150;

interface Query {
  typed: string;
  isLookup: boolean;
}

/** A search with its results, so that showing it again needs no second lookup. */
export interface Search extends Query {
  found?: Page<User>;
}

/**
 * A search by username is free. A lookup by ID number enters the user's access log and spends the
 * admin's budget, so each is made once, and only when asked for.
 */
export class UserSearch {
  private readonly field = field(
    text.search,
    'search',
    { type: 'search', required: false },
    text.searchHint,
  );
  readonly input = this.field.querySelector('input') as HTMLInputElement;
  readonly form = h('form', { role: 'search' }, this.field);
  readonly results: PagedList<User>;
  /** Offers a lookup of what did not look like a number, or matched a username. */
  readonly offer = h('div', { className: 'offer' });
  private query: Query = { typed: '', isLookup: false };
  private typing?: number;
  /** The number that is being looked up, or that was by itself, and that Enter must not repeat. */
  private asked?: string;

  constructor(
    private readonly session: Session,
    render: (user: User) => Node,
    earlier?: Search,
  ) {
    this.results = new PagedList(render, () =>
      this.query.isLookup ? text.noUsers : text.noUsernames,
    );
    this.input.value = earlier?.typed ?? '';
    this.input.oninput = () => this.onInput();
    this.form.onsubmit = (event) => {
      event.preventDefault();
      void this.onEnter();
    };
    if (earlier?.found) this.results.show(earlier.found, this.begin(earlier.isLookup));
    else void this.findUsernames();
  }

  get current(): Search {
    return { ...this.query, found: this.results.shown };
  }

  /** Repeats the search if that is free. */
  refresh(): void {
    if (!this.query.isLookup) void this.findUsernames();
  }

  private onInput(): void {
    clearTimeout(this.typing);
    if (this.isAsked()) return;
    this.asked = undefined;
    this.typing = window.setTimeout(() => {
      const number = compact(this.input.value);
      const isWholeChineseId = /^\d{17}[\dX]$/.test(number);
      if (isWholeChineseId) this.asked = number;
      void (isWholeChineseId ? this.findUsernamesOrNumber() : this.findUsernames());
    }, TYPING_PAUSE_MS);
  }

  private async onEnter(): Promise<void> {
    clearTimeout(this.typing);
    if (!looksLikeNumber(this.input.value)) return this.findUsernames();
    const { isLoading, shown } = this.results;
    if (this.isAsked() && (isLoading || shown)) {
      // The Enter that follows the typing is spent. A later one asks anew.
      if (!isLoading) this.asked = undefined;
      return;
    }
    const number = (this.asked = compact(this.input.value));
    await this.findUsernamesOrNumber();
    if (this.asked === number) this.asked = undefined;
  }

  private isAsked(): boolean {
    return this.asked === compact(this.input.value);
  }

  private findUsernames(): Promise<void> {
    return this.results.load(this.begin(false));
  }

  private findUsernamesOrNumber(): Promise<void> {
    const fetchPage = this.begin(false);
    const { query } = this;
    return this.results.load(async (cursor) => {
      const page = await fetchPage(cursor);
      if (query.isLookup || cursor || page.items.length > 0 || query !== this.query) return page;
      query.isLookup = true;
      fill(this.offer);
      return fetchPage();
    });
  }

  private begin(isLookup: boolean): FetchPage<User> {
    const query = (this.query = { typed: this.input.value, isLookup });
    const lookUp = () => {
      this.input.focus();
      return this.results.load(this.begin(true));
    };
    fill(this.offer, !isLookup && query.typed.trim() && button(text.lookUp, lookUp));
    return (cursor) => this.fetchPage(query, cursor);
  }

  // Both are POSTs: what is typed may be an ID number, which must stay out of URLs.
  private fetchPage({ typed, isLookup }: Query, cursor?: string): Promise<Page<User>> {
    return isLookup
      ? this.session.call('POST', '/users/lookup', { idcard: typed, cursor })
      : this.session.call('POST', '/users/search', { prefix: typed, cursor });
  }
}

function compact(typed: string): string {
  return typed
    .normalize('NFKC')
    .replace(/[\s\p{Default_Ignorable_Code_Point}]/gu, '')
    .toUpperCase();
}

/** `E1234567` and `e1234567` do, and a mistyped username such as `alice1990` does not. */
function looksLikeNumber(typed: string): boolean {
  const digits = typed.match(/\p{Nd}/gu)?.length ?? 0;
  const letters = typed.match(/[\p{Ll}\p{Lo}]/gu)?.length ?? 0;
  return !typed.includes('@') && digits > 2 * letters;
}
