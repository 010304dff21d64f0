import type { User } from './api.js';
import { button, card, h, hint } from './dom.js';
import { field, form } from './form.js';
import type { Session } from './session.js';
import { text } from './text.js';

export function eraseCard(session: Session, user: User, onErased: () => void): HTMLElement {
  const confirmation = form(
    text.eraseForGood,
    async () => {
      await session.call('DELETE', `/users/${user.id}`);
      dialog.close();
      onErased();
    },
    field(text.eraseConfirm(user.username), 'confirmation', { autocapitalize: 'off' }),
  );
  const dialog = h(
    'dialog',
    { ariaLabel: text.erase },
    h('h3', {}, text.erase),
    hint(text.eraseHint),
    confirmation,
  );
  const submit = confirmation.querySelector('button') as HTMLButtonElement;
  submit.className = 'danger solid';
  submit.after(button(text.cancel, () => dialog.close()));
  confirmation.oninput = ({ target }) => {
    submit.disabled = (target as HTMLInputElement).value !== user.username;
  };
  const open = () => {
    confirmation.reset();
    submit.disabled = true;
    dialog.showModal();
  };
  return card(text.erase, hint(text.eraseHint), button(`${text.erase}…`, open, 'danger'), dialog);
}
