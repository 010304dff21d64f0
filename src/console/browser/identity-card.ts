import type { User } from './api.js';
import { button, card, fill, h, hint } from './dom.js';
import { field, form, secretField } from './form.js';
import type { Session } from './session.js';
import { formatTime, text } from './text.js';

const REVEAL_SECONDS = 30;

type Identity = Pick<User, 'name' | 'idcard'>;

/** The masked record, and the way to see it whole for a short time. */
export function identityCard(session: Session, user: User, onAttempt: () => void): HTMLElement {
  if (user.name === null) return card(text.record, hint(text.noRecord));
  // Not to be translated: a browser would send the text to an outside service.
  const facts = h('dl', { ariaLive: 'polite', translate: false });
  const controls = h('div');

  function show({ name, idcard }: Identity, className: string): void {
    const fact = (label: string, value: string | null, valueClass = '') =>
      h('div', {}, h('dt', {}, label), h('dd', { className: valueClass }, value));
    fill(
      facts,
      fact(text.name, name, className),
      fact(text.idcard, idcard, className),
      fact(text.queryPassword, user.hasQueryPassword ? text.isSet : text.notSet),
      fact(text.registered, formatTime(user.createdAt)),
    );
  }

  function showMasked(): void {
    const hadFocus = controls.contains(document.activeElement);
    show(user, 'value');
    const revealForm = form(
      text.reveal,
      async (values) =>
        showRevealed(
          await session
            .call<Identity>('POST', `/users/${user.id}/reveal`, values)
            .finally(onAttempt),
        ),
      user.id !== session.userId &&
        field(text.reason, 'reason', { maxLength: 500 }, text.reasonHint),
      user.hasQueryPassword && secretField(text.queryPassword, 'queryPassword'),
    );
    fill(controls, revealForm);
    if (hadFocus) revealForm.querySelector<HTMLElement>('input, button')?.focus();
  }

  function showRevealed(identity: Identity): void {
    show(identity, 'value revealed');
    const countdown = h('span', { className: 'hint', role: 'timer' });
    // By the clock and not by counting ticks, which stop while the computer sleeps.
    const until = Date.now() + REVEAL_SECONDS * 1000;
    const mask = () => {
      clearInterval(ticker);
      showMasked();
    };
    const tick = () => {
      const left = Math.ceil((until - Date.now()) / 1000);
      if (left > 0) countdown.textContent = text.masksIn(left);
      else mask();
    };
    const ticker = setInterval(tick, 250);
    const maskButton = button(text.maskNow, mask);
    fill(controls, h('div', { className: 'actions' }, maskButton, countdown));
    tick();
    maskButton.focus();
  }

  showMasked();
  return card(text.record, facts, controls);
}
