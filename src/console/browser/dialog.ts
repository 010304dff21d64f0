import { isApiError } from './api.js';
import { button, type Child, fill, h, hint, notice } from './dom.js';
import { form, type Values } from './form.js';
import { explain, text } from './text.js';

interface Dialog {
  title: string;
  explanation: string;
  submitLabel: string;
  fields: Child[];
  /** Resolves to the outcome in words. */
  submit: (values: Values) => Promise<string>;
  /** Shows that outcome, once the dialog has closed. */
  onDone: (message: string) => void;
}

/**
 * Opens a form over the page. Closing it discards whatever was typed. A request cannot be taken
 * back, so once one is sent the dialog stays until the answer has come.
 */
export function openDialog(options: Dialog): HTMLDialogElement {
  const { title, explanation, submitLabel, fields, submit, onDone } = options;
  const dialog = h('dialog', { ariaLabel: title });
  const status = h('div', { role: 'status' });
  let isWaiting = false;

  async function send(values: Values): Promise<void> {
    isWaiting = true;
    try {
      const message = await submit(values);
      if (!dialog.isConnected) return showLate(notice(text.about(title, message)));
      dialog.close();
      onDone(message);
    } catch (error) {
      if (dialog.isConnected) throw error;
      const cause = isApiError(error, 'unauthenticated') ? text.notDone : explain(error);
      showLate(h('p', { className: 'error', role: 'alert' }, text.about(title, cause)));
    } finally {
      isWaiting = false;
      fill(status);
    }
  }

  function cancel(): void {
    if (isWaiting) fill(status, hint(text.alreadySent));
    else dialog.close();
  }

  dialog.oncancel = (event) => {
    event.preventDefault();
    cancel();
  };
  // Browsers let a second Escape close a dialog whatever `oncancel` says.
  dialog.onclose = () => (isWaiting && dialog.isConnected ? dialog.showModal() : dialog.remove());
  dialog.onkeydown = (event) => {
    if (event.key !== 'Escape' || !isWaiting) return;
    event.preventDefault();
    cancel();
  };

  const element = form(submitLabel, send, ...fields, status);
  element.querySelector('.actions')?.append(button(text.cancel, cancel));
  dialog.append(h('h3', {}, title), hint(explanation), element);
  document.querySelector('main')?.append(dialog);
  dialog.showModal();
  return dialog;
}

/** For an answer that comes after the session has ended, and taken the dialog with it. */
function showLate(outcome: HTMLElement): void {
  document.querySelector('main')?.prepend(outcome);
}
