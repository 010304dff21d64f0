import { h } from '../dom.js';
import { field } from '../form.js';
import type { Filter } from './state.js';
import { words } from './words.js';

export type TextName = 'subject' | 'cipherId' | 'client' | 'actor';
export type FieldName = TextName | 'from' | 'to';

export const MAX_SUBJECT_CHARACTERS = 256;
const MAX_ACTOR_CHARACTERS = 128;

const HOLDS: Record<FieldName, (value: string, filter: Filter) => boolean> = {
  subject: (subject) => subject.trim() !== '' && [...subject].length <= MAX_SUBJECT_CHARACTERS,
  cipherId: (id) => /^([\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}|\d{1,20})$/i.test(id),
  client: (name) => /^[\w.()-]{1,64}$/.test(name),
  actor: (actor) => actor.trim() !== '' && [...actor].length <= MAX_ACTOR_CHARACTERS,
  from: () => true,
  to: (to, { from }) => !from || from < to,
};

const isTime = (name: FieldName) => name === 'from' || name === 'to';

/** The inputs for some parts of a filter, and a line that names the one that is wrong. */
export class FilterFields {
  readonly elements: HTMLElement[];
  readonly alert = h('p', { className: 'error', role: 'alert' });
  private shown: Filter = {};

  constructor(private readonly names: FieldName[]) {
    const time = { type: 'datetime-local', max: '9999-12-31T23:59' };
    this.elements = names.map((name) =>
      field(words()[name], name, {
        required: false,
        ...(isTime(name) ? time : { autocapitalize: 'off' }),
      }),
    );
  }

  input(name: FieldName): HTMLInputElement {
    return this.elements[this.names.indexOf(name)]?.querySelector('input') as HTMLInputElement;
  }

  show(filter: Filter): void {
    this.shown = filter;
    for (const name of this.names)
      this.input(name).value = isTime(name) ? localTime(filter[name]) : (filter[name] ?? '');
  }

  read(): Filter {
    return Object.fromEntries(this.names.map((name) => [name, this.valueOf(name)]));
  }

  /** If a part is wrong, says which and why, and moves the focus there. */
  accepts(filter: Filter): boolean {
    const wrong = this.names.find((name) => filter[name] && !HOLDS[name](filter[name], filter));
    for (const name of this.names) this.input(name).ariaInvalid = String(name === wrong);
    this.alert.textContent = wrong ? words().badFilter(words().faults[wrong]) : '';
    if (wrong) this.input(wrong).focus();
    return !wrong;
  }

  private valueOf(name: FieldName): string | undefined {
    const { value } = this.input(name);
    if (value === '') return undefined;
    // These are matched exactly, spaces included.
    if (name === 'subject' || name === 'actor') return value;
    if (!isTime(name)) return value.trim() || undefined;
    // When the clocks go back, one local time stands for two moments.
    return value === localTime(this.shown[name]) ? this.shown[name] : new Date(value).toISOString();
  }
}

function localTime(time?: string): string {
  if (!time) return '';
  const offsetMs = new Date(time).getTimezoneOffset() * 60_000;
  return new Date(Date.parse(time) - offsetMs).toISOString().slice(0, 16);
}
