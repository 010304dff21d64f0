import type { User } from './api.js';
import { button, card, fill, h } from './dom.js';
import { field, form } from './form.js';
import { type OpenRecord, queryPasswordSlot } from './open-record.js';
import { formatTime, text } from './text.js';

const REVEAL_SECONDS = 30;

type Identity = Pick<User, 'name' | 'idcard'>;

/** The masked record, and the way to see it whole for a short time. */
export function identityCard(record: OpenRecord): { element: HTMLElement; mask: () => void } {
  // Not to be translated: a browser would send the text to an outside service.
  const facts = h('dl', { ariaLive: 'polite', translate: false });
  const controls = h('div');
  let revealed: Identity | undefined;
  let ticker: number | undefined;

  function showFacts(): void {
    const { user } = record;
    const { name, idcard } = revealed ?? user;
    const className = revealed ? 'value revealed' : 'value';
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

  function mask(): void {
    clearInterval(ticker);
    const hadFocus = controls.contains(document.activeElement);
    revealed = undefined;
    showFacts();
    const revealForm = form(
      text.reveal,
      async (values) => showRevealed(await record.call<Identity>('POST', '/reveal', values)),
      !record.isOwn && field(text.reason, 'reason', { maxLength: 500 }, text.reasonHint),
      queryPasswordSlot(record),
    );
    fill(controls, revealForm);
    if (hadFocus) revealForm.querySelector<HTMLElement>('input, button')?.focus();
  }

  function showRevealed(identity: Identity): void {
    revealed = identity;
    showFacts();
    const countdown = h('span', { className: 'hint', role: 'timer' });
    // By the clock and not by counting ticks, which stop while the computer sleeps.
    const until = Date.now() + REVEAL_SECONDS * 1000;
    const tick = () => {
      const left = Math.ceil((until - Date.now()) / 1000);
      if (left > 0) countdown.textContent = text.masksIn(left);
      else mask();
    };
    ticker = window.setInterval(tick, 250);
    const maskButton = button(text.maskNow, mask);
    // Neither the second click on Reveal nor a key that is still held down masks the record.
    maskButton.onclick = ({ detail: clicks }) => {
      if (clicks < 2) mask();
    };
    maskButton.onkeydown = (event) => {
      if (event.repeat && event.key === 'Enter') event.preventDefault();
    };
    fill(controls, h('div', { className: 'actions' }, countdown, maskButton));
    tick();
    maskButton.focus();
  }

  record.watch(facts, showFacts);
  mask();
  return { element: card(text.record, facts, controls), mask };
}
