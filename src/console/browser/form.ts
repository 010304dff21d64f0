import { ApiError } from './api.js';
import { type Child, h } from './dom.js';
import { explain } from './text.js';

let fieldCount = 0;

export function field(
  label: string,
  name: string,
  properties: Partial<HTMLInputElement> = {},
  hint?: string,
): HTMLElement {
  const id = `field-${fieldCount++}`;
  // Off, so that the browser neither keeps what is typed nor sends it to a spelling service.
  const input = h('input', {
    id,
    name,
    required: true,
    autocomplete: 'off',
    spellcheck: false,
    ...properties,
  });
  if (hint) input.setAttribute('aria-describedby', `${id}-hint`);
  const hintLine = hint && h('p', { id: `${id}-hint`, className: 'hint' }, hint);
  return h('div', { className: 'field' }, h('label', { htmlFor: id }, label), input, hintLine);
}

export function secretField(
  label: string,
  name: string,
  autocomplete: AutoFill = 'off',
): HTMLElement {
  return field(label, name, { type: 'password', autocomplete });
}

type Values = Record<string, string | undefined>;

/** A form that shows while it is busy and why it failed. */
export function form(
  submitLabel: string,
  submit: (values: Values) => Promise<void>,
  ...fields: Child[]
): HTMLFormElement {
  const alert = h('p', { className: 'error', role: 'alert' });
  const actions = h(
    'div',
    { className: 'actions' },
    h('button', { className: 'primary' }, submitLabel),
  );
  const element = h('form', {}, ...fields, alert, actions);
  element.onsubmit = async (event) => {
    event.preventDefault();
    if (element.ariaBusy === 'true') return;
    element.ariaBusy = 'true';
    alert.textContent = '';
    try {
      await submit(Object.fromEntries(new FormData(element)) as Values);
    } catch (error) {
      alert.textContent = explain(error);
    } finally {
      element.ariaBusy = 'false';
    }
  };
  return element;
}

/** A mistyped new password would lock its owner out. */
export function assertRepeated(value: string | undefined, repeat: string | undefined): void {
  if (value !== repeat) throw new ApiError('mismatch');
}
