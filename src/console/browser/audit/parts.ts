import { button, type Child, h, hint, quoted } from '../dom.js';
import { text } from '../text.js';
import { describeActor, type Entry } from '../trail-words.js';
import { explainToAuditor, formatMoment, words } from './words.js';

/** A row of buttons of which one is pressed. */
export function choices<Choice extends string>(
  labels: Record<Choice, string>,
  chosen: Choice,
  onChoice: (choice: Choice) => void,
): HTMLElement {
  const buttons = (Object.keys(labels) as Choice[]).map((choice) => {
    const state = { name: `choice ${choice}`, ariaPressed: String(choice === chosen) };
    return Object.assign(
      button(labels[choice], () => onChoice(choice)),
      state,
    );
  });
  return h('div', { className: 'choices' }, ...buttons);
}

export function table(className: string, headings: Child[], body: HTMLElement): HTMLElement {
  const cells = headings.map((heading) => h('th', { scope: 'col' }, heading));
  return h('table', { className }, h('thead', {}, h('tr', {}, ...cells)), body);
}

export function cell(className: string, ...children: Child[]): HTMLElement {
  return h('td', { className }, ...children);
}

export function fact(label: string, value: Child): HTMLElement {
  return h('div', {}, h('dt', {}, label), h('dd', {}, value));
}

/** Brings a heading to the top, and the keyboard with it. */
export function jumpTo(heading: HTMLElement): void {
  heading.focus({ preventScroll: true });
  heading.closest('section')?.scrollIntoView();
}

export function describeTarget({ target }: Pick<Entry, 'target'>): string {
  const [, until = ''] = /^undo window until (.*)/.exec(target ?? '') ?? [];
  const [, values] = /^(\d+) values?$/.exec(target ?? '') ?? [];
  if (values) return words().valueCount(Number(values));
  return Date.parse(until) ? words().undoUntil(formatMoment(until, 'dated')) : (target ?? '');
}

export function failure(error: unknown, retry: () => unknown): HTMLElement {
  const message = h('p', { className: 'error', role: 'alert' }, explainToAuditor(error));
  return h(
    'div',
    { className: 'actions' },
    message,
    button(text.retry, () => retry()),
  );
}

/** Outside the user service's namespace an actor is any client's free text, and stays as it is. */
export function actorName(namespace: string, actor: string): [who: string, note?: string] {
  return namespace === 'users' ? describeActor(actor) : [actor];
}

export function whoAndWhy(
  namespace: string,
  { actor, reason }: Pick<Entry, 'actor' | 'reason'>,
): Child[] {
  const [who, note] = actor ? actorName(namespace, actor) : [];
  return [who && h('strong', {}, quoted(who)), note && hint(note), reason && quoted(reason)];
}
