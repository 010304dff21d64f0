import { button, type Child, h, quoted } from '../dom.js';
import { text } from '../text.js';
import { clientName, operationName } from '../trail-words.js';
import { FilterFields } from './fields.js';
import { showingSpaces, spacesNote } from './spaces.js';
import type { Filter } from './state.js';
import { formatMoment, words } from './words.js';

interface Handlers {
  search: () => void;
  clear: () => void;
  openRecord: (subject: string) => void;
}

export class FilterForm {
  readonly fields = new FilterFields(['subject', 'cipherId', 'client', 'actor', 'from', 'to']);
  readonly element: HTMLFormElement;
  private readonly operation = h(
    'select',
    { id: 'operation', name: 'operation' },
    h('option', { value: '' }, words().any),
    ...Object.entries(text.operations).map(([value, name]) => h('option', { value }, name)),
  );
  private readonly record: HTMLElement;

  constructor({ search, clear, openRecord }: Handlers) {
    this.record = button(words().showRecord, () => openRecord(this.fields.input('subject').value));
    const label = h('label', { htmlFor: this.operation.id }, words().operation);
    this.element = h(
      'form',
      { className: 'filters', role: 'search' },
      ...this.fields.elements.toSpliced(
        4,
        0,
        h('div', { className: 'field' }, label, this.operation),
      ),
      this.fields.alert,
      h(
        'div',
        { className: 'actions' },
        h('button', { className: 'primary' }, words().search),
        button(words().clear, clear),
        this.record,
      ),
    );
    this.element.oninput = () => this.offerRecord();
    this.element.onsubmit = (event) => {
      event.preventDefault();
      search();
    };
  }

  read(): Filter {
    return { ...this.fields.read(), operation: this.operation.value || undefined };
  }

  show(filter: Filter): void {
    this.fields.show(filter);
    this.operation.value = filter.operation ?? '';
    this.offerRecord();
  }

  private offerRecord(): void {
    this.record.hidden = this.fields.input('subject').value.trim() === '';
  }
}

/** Each filter in force, as a button that takes it away. */
export function filterChips(filter: Filter, narrow: (changes: Filter) => void): Child[] {
  const { subject, cipherId, client, actor, operation, kind, from, to } = filter;
  const values: Record<keyof Filter, string | undefined> = {
    subject: subject && showingSpaces(subject),
    cipherId,
    client: client && clientName(client),
    actor: actor && showingSpaces(actor),
    operation: operation && operationName(operation),
    kind: kind && words().kinds[kind],
    from: from && formatMoment(from, 'dated'),
    to: to && formatMoment(to, 'dated'),
  };
  const chips = (Object.keys(values) as (keyof Filter)[]).flatMap((name) => {
    const value = values[name];
    if (!value) return [];
    const properties = {
      type: 'button',
      ariaLabel: words().removeFilter(`${words()[name]} ${value}`),
      onclick: () => narrow({ [name]: undefined }),
    } as const;
    return h('button', properties, h('span', {}, words()[name]), ' ', quoted(value));
  });
  return [
    chips.length > 0 && h('div', { className: 'chips' }, ...chips),
    subject && spacesNote(subject, (tidy) => narrow({ subject: tidy })),
    actor && spacesNote(actor, (tidy) => narrow({ actor: tidy })),
  ];
}
