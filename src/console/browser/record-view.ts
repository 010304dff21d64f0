import { accessLog } from './access-log.js';
import type { User } from './api.js';
import { button, fill, h, hint, notice } from './dom.js';
import { eraseCard } from './erase-card.js';
import { identityCard } from './identity-card.js';
import { passwordCard, queryPasswordCard } from './password-cards.js';
import type { Session } from './session.js';
import { explain, text } from './text.js';

/** One user's page. Only an admin's has `onErased`, and with it the means to erase. */
export function recordView(session: Session, userId: string, onErased?: () => void): HTMLElement {
  const view = h('div', { className: 'record', tabIndex: -1 });
  const isOwn = userId === session.userId;

  async function load(wasSaved = false): Promise<void> {
    fill(view, h('div', { role: 'status' }, hint(text.loading)));
    try {
      const user = await session.call<User>('GET', `/users/${userId}`);
      const log = accessLog(session, userId);
      fill(
        view,
        h('h2', {}, user.username),
        wasSaved && notice(text.saved),
        identityCard(session, user, log.refresh),
        log.element,
        isOwn && user.name !== null && queryPasswordCard(session, user, () => void load(true)),
        isOwn && passwordCard(session),
        onErased && eraseCard(session, user, isOwn ? () => session.end('erased') : onErased),
      );
      if (wasSaved) view.focus();
    } catch (error) {
      fill(
        view,
        h('p', { className: 'error', role: 'alert' }, explain(error)),
        button(text.retry, () => load()),
      );
    }
  }

  void load();
  return view;
}
