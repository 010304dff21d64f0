import { addUser } from './admin-forms.js';
import type { User } from './api.js';
import { button, type Child, fill, h, notice } from './dom.js';
import { adminBadge, recordView } from './record-view.js';
import type { Session } from './session.js';
import { text } from './text.js';
import { type Search, UserSearch } from './user-search.js';
import { welcome } from './welcome.js';

/** The history holds only that a record is open, never whose. */
const RECORD_OPEN = 'record';

export interface Place {
  search: Search;
  chosenId?: string;
}

/** The list of users beside the chosen record. At phone width, one or the other. */
export function adminView(
  session: Session,
  earlier?: Place,
): { element: HTMLElement; place: () => Place } {
  let chosenId: string | undefined;
  let lastChosenId: string | undefined;
  const start = welcome(session, () => open(session.userId));
  const detail = h('div', { className: 'detail' }, start);
  const search = new UserSearch(session, userButton, earlier?.search);
  const add = button(`${text.addUser}…`, () =>
    addUser(session, ({ id }, message) => {
      open(id, message);
      search.refresh();
    }),
  );
  const finder = h(
    'section',
    { className: 'card finder' },
    h('div', { className: 'card-head' }, h('h2', {}, text.users), add),
    search.form,
    search.results.element,
    search.offer,
  );
  const view = h('div', { className: 'workspace' }, finder, detail);
  const chosenRow = () => finder.querySelector<HTMLElement>('[aria-current=true]');

  function userButton(user: User): HTMLElement {
    const masked = h(
      'span',
      { className: 'hint' },
      [user.name, user.idcard].filter(Boolean).join(' · '),
    );
    return h(
      'button',
      {
        type: 'button',
        className: 'user',
        value: user.id,
        ariaCurrent: String(user.id === chosenId),
        onclick: () => open(user.id),
      },
      h('span', {}, h('strong', {}, user.username), adminBadge(session, user.id)),
      masked,
    );
  }

  function choose(userId: string | undefined, ...content: Child[]): void {
    chosenId = userId;
    for (const choice of finder.querySelectorAll<HTMLButtonElement>('.user'))
      choice.ariaCurrent = String(choice.value === userId);
    view.classList.toggle('showing-record', userId !== undefined);
    fill(detail, ...content);
  }

  function open(userId: string, message?: string): void {
    const updateRow = (user?: User) => search.results.replace(({ id }) => id === userId, user);
    const record = recordView(session, userId, {
      message,
      onLoaded: updateRow,
      onErased: (outcome) => {
        lastChosenId = undefined;
        updateRow();
        close(search.input, outcome);
      },
    });
    if (history.state !== RECORD_OPEN) history.pushState(RECORD_OPEN, '');
    lastChosenId = userId;
    const back = button('← ', backToList, 'back');
    back.append(h('span', {}, text.back));
    choose(userId, back, record);
    record.focus();
  }

  function close(focused: HTMLElement, message?: string): void {
    choose(undefined, message && notice(message), start);
    focused.focus();
  }

  function backToList(): void {
    close(chosenRow() ?? search.input);
  }

  function onHistoryMove(): void {
    if (!view.isConnected) return;
    const dialog = document.querySelector('dialog');
    if (dialog) {
      // Back means Cancel here, and the record stays to show the outcome.
      if (history.state !== RECORD_OPEN) history.pushState(RECORD_OPEN, '');
      dialog.dispatchEvent(new Event('cancel'));
    } else if (history.state !== RECORD_OPEN) backToList();
    else if (lastChosenId) open(lastChosenId);
  }

  function onKey(event: KeyboardEvent): void {
    if (!view.isConnected || document.querySelector('dialog[open]') || !isSearchKey(event)) return;
    if (event.target === search.input) return;
    event.preventDefault();
    // At phone width the record hides the search.
    if (!finder.offsetParent) close(search.input);
    search.input.focus();
    search.input.select();
  }

  // Assigned, so that each view replaces the handlers of the one before.
  window.onpopstate = onHistoryMove;
  document.onkeydown = onKey;
  search.form.addEventListener('input', () => detail.querySelector(':scope > .notice')?.remove());
  if (earlier?.chosenId) {
    open(earlier.chosenId);
    // By then the view is in the page.
    queueMicrotask(() => {
      chosenRow()?.scrollIntoView({ block: 'nearest' });
      detail.querySelector<HTMLElement>('.record')?.focus({ preventScroll: true });
    });
  }
  return { element: view, place: () => ({ search: search.current, chosenId }) };
}

function isSearchKey({ key, target, isComposing, ctrlKey, metaKey }: KeyboardEvent): boolean {
  if (isComposing || ctrlKey || metaKey) return false;
  return key === 'Escape' || (key === '/' && !(target instanceof HTMLInputElement));
}
