import { button, type Child, h } from '../dom.js';
import { words } from './words.js';

/** The text as it looks: without invisible characters, and with single plain spaces inside only. */
export function tidied(name: string): string {
  return name
    .replace(/\p{Cf}/gu, '')
    .replace(/\s+/g, ' ')
    .trim();
}

export function showingSpaces(name: string): string {
  return name.replace(/^\s+|\s+$/g, (spaces) => '␣'.repeat(spaces.length));
}

/** Names are matched exactly, so one that looks right may still find nothing. */
export function spacesNote(name: string, use: (tidy: string) => void): Child {
  const tidy = tidied(name);
  if (tidy === name || tidy === '') return undefined;
  const fault = /\s$/.test(name) ? 'end' : /^\s/.test(name) ? 'start' : 'inside';
  return h(
    'div',
    { className: 'caution actions' },
    h('p', {}, words().spaces[fault], ' ', words().matchedExactly),
    button(words().useTidy, () => use(tidy)),
  );
}
