import { isApiError, type User } from './api.js';
import { fill, h } from './dom.js';
import { secretField } from './form.js';
import type { Session } from './session.js';
import { text } from './text.js';

/** The user on the screen, who may be changed or erased elsewhere at any time. */
export class OpenRecord {
  private readonly watchers = new Map<Element, () => void>();
  private latestLoad = 0;

  constructor(
    readonly session: Session,
    public user: User,
    private readonly onGone: () => void,
  ) {}

  get isOwn(): boolean {
    return this.user.id === this.session.userId;
  }

  /** Calls one of this user's routes. Whatever the answer, the record is then loaded again. */
  call<Result>(method: string, path: string, body?: object): Promise<Result> {
    return this.session
      .call<Result>(method, `/users/${this.user.id}${path}`, body)
      .finally(() => this.reload());
  }

  /** Resolves to whether the user still exists, or to undefined if the service does not say. */
  async reload(): Promise<boolean | undefined> {
    const load = ++this.latestLoad;
    try {
      const user = await this.session.call<User>('GET', `/users/${this.user.id}`);
      if (load === this.latestLoad) this.show(user);
      return true;
    } catch (error) {
      if (!isApiError(error, 'not_found')) return undefined;
      this.onGone();
      return false;
    }
  }

  /** Calls `update` after each reload, for as long as `element` is in the page. */
  watch(element: Element, update: () => void): void {
    this.watchers.set(element, update);
  }

  /** Calls `update` now, and whenever the query password is set or removed. */
  watchProtection(element: Element, update: (isProtected: boolean) => void): void {
    let shown = this.user.hasQueryPassword;
    update(shown);
    this.watch(element, () => {
      if (shown !== this.user.hasQueryPassword) update((shown = !shown));
    });
  }

  private show(user: User): void {
    this.user = user;
    for (const [element, update] of [...this.watchers])
      if (element.isConnected) update();
      else this.watchers.delete(element);
  }
}

/** Holds a field for the query password while the record has one. */
export function queryPasswordSlot(record: OpenRecord): HTMLElement {
  const slot = h('div');
  record.watchProtection(slot, (isProtected) => {
    fill(slot, isProtected && secretField(text.queryPassword, 'queryPassword'));
    if (slot.closest('form')?.contains(document.activeElement))
      slot.querySelector('input')?.focus();
  });
  return slot;
}
