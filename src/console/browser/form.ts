import { ApiError, isApiError } from './api.js';
import { type Child, h } from './dom.js';
import { explain, text } from './text.js';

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
  hint?: string,
): HTMLElement {
  return field(label, name, { type: 'password', autocomplete }, hint);
}

export function newPasswordFields(label: string): HTMLElement[] {
  return [
    secretField(label, 'newPassword', 'new-password', text.passwordRule),
    secretField(text.repeat, 'repeat', 'new-password'),
  ];
}

export type Values = Record<string, string | undefined>;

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
  let lockTimer: number | undefined;
  let culprit: HTMLInputElement | undefined;

  function clearError(): void {
    clearTimeout(lockTimer);
    alert.textContent = '';
    if (culprit) culprit.ariaInvalid = null;
  }

  function showError(error: unknown): void {
    alert.textContent = explain(error);
    if (isApiError(error, 'too_many_attempts'))
      lockTimer = window.setTimeout(clearError, error.retryAfterSeconds * 1000);
    const name = error instanceof ApiError ? error.field : undefined;
    culprit = [...element.querySelectorAll('input')].find((input) => input.name === name);
    if (!culprit) return;
    culprit.ariaInvalid = 'true';
    culprit.focus();
  }

  element.addEventListener('input', clearError);
  element.onsubmit = async (event) => {
    event.preventDefault();
    if (element.ariaBusy === 'true') return;
    element.ariaBusy = 'true';
    clearError();
    try {
      await submit(Object.fromEntries(new FormData(element)) as Values);
    } catch (error) {
      showError(error);
    } finally {
      element.ariaBusy = 'false';
    }
  };
  return element;
}

/** A mistyped new password would lock its owner out. */
export function assertRepeated(value: string | undefined, repeat: string | undefined): void {
  if (value !== repeat) throw new ApiError('mismatch', 'repeat');
}
