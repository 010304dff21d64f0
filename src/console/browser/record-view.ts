import { accessLog } from './access-log.js';
import { changesCard } from './admin-forms.js';
import { isApiError, type User } from './api.js';
import { button, card, type Child, fill, h, hint, notice } from './dom.js';
import { eraseCard } from './erase-card.js';
import { identityCard } from './identity-card.js';
import { OpenRecord } from './open-record.js';
import { passwordCard, queryPasswordCard } from './password-cards.js';
import type { Session } from './session.js';
import { explain, text } from './text.js';

const NOTE_MS = 30_000;

/** What only an admin's view of a record has. With it come the means to change and to erase. */
interface Managing {
  message?: string;
  /** After each load. Undefined means that the user no longer exists. */
  onLoaded: (user: User | undefined) => void;
  onErased: (message: string) => void;
}

export function recordView(session: Session, userId: string, managing?: Managing): HTMLElement {
  const view = h('div', { className: 'record', tabIndex: -1 });
  const notes = h('div');
  // A note is about the last action, so the next one ends it.
  for (const type of ['input', 'submit']) view.addEventListener(type, () => fill(notes));
  view.onclick = ({ target }) => {
    if (target instanceof HTMLButtonElement) fill(notes);
  };

  function showNote(message: string): void {
    const note = notice(message);
    fill(notes, note);
    setTimeout(() => note.remove(), NOTE_MS);
    view.focus({ preventScroll: true });
    note.scrollIntoView({ block: 'center' });
  }

  function showError(message: string, retry?: Child): void {
    const hadFocus = view.contains(document.activeElement);
    fill(view, h('p', { className: 'error', role: 'alert' }, message), retry);
    if (hadFocus) view.focus();
  }

  function showGone(): void {
    showError(text.errors.not_found as string);
    managing?.onLoaded(undefined);
  }

  function show(record: OpenRecord): void {
    const { user, isOwn } = record;
    const identity = user.name === null ? undefined : identityCard(record);
    const log = accessLog(session, userId);
    const onChanged = (message: string) => {
      // What was revealed before the change is out of date.
      identity?.mask();
      showNote(message);
    };
    fill(
      view,
      h('h2', {}, user.username, adminBadge(session, userId)),
      notes,
      identity?.element ?? card(text.record, hint(text.noRecord)),
      log.element,
      managing && changesCard(record, onChanged),
      isOwn && identity && queryPasswordCard(record, () => onChanged(text.saved)),
      isOwn && passwordCard(session),
      managing && eraseCard(record, managing.onErased),
    );
    managing?.onLoaded(user);
    record.watch(view, () => {
      // An admin's account gets its first record by a correction.
      if (!identity && record.user.name !== null) return show(record);
      log.refresh();
      managing?.onLoaded(record.user);
    });
  }

  async function load(): Promise<void> {
    fill(view, h('div', { role: 'status' }, hint(text.loading)));
    try {
      show(new OpenRecord(session, await session.call<User>('GET', `/users/${userId}`), showGone));
      if (managing?.message) showNote(managing.message);
    } catch (error) {
      if (isApiError(error, 'not_found')) showGone();
      else showError(explain(error), button(text.retry, load));
    }
  }

  void load();
  return view;
}

export function adminBadge({ adminIds }: Session, userId: string): Child {
  return adminIds.has(userId) && h('span', { className: 'badge' }, text.admin);
}
