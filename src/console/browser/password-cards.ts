import type { User } from './api.js';
import { card, fill, h, hint } from './dom.js';
import { assertRepeated, field, form, secretField } from './form.js';
import type { Session } from './session.js';
import { text } from './text.js';

type Action = keyof typeof text.actions;

export function passwordCard(session: Session): HTMLElement {
  const changeForm = form(
    text.changePassword,
    async ({ repeat, ...passwords }) => {
      assertRepeated(passwords.newPassword, repeat);
      await session.call('PUT', '/users/me/password', passwords);
      session.end('passwordChanged');
    },
    secretField(text.currentPassword, 'currentPassword', 'current-password'),
    secretField(text.newPassword, 'newPassword', 'new-password'),
    secretField(text.repeat, 'repeat', 'new-password'),
  );
  return card(text.loginPassword, changeForm);
}

export function queryPasswordCard(session: Session, user: User, onSaved: () => void): HTMLElement {
  const fields = h('div');
  const showFields = (action: Action) =>
    fill(
      fields,
      action === 'forgot' && hint(text.forgotHint),
      action === 'forgot' && field(text.name, 'name'),
      action === 'forgot' && field(text.idcard, 'idcard'),
      (action === 'change' || action === 'remove') &&
        secretField(text.currentQueryPassword, 'currentQueryPassword'),
      action !== 'remove' && secretField(text.newQueryPassword, 'newQueryPassword'),
      action !== 'remove' && secretField(text.repeat, 'repeat'),
    );
  const actions: Action[] = user.hasQueryPassword ? ['change', 'remove', 'forgot'] : ['set'];
  const options = actions.map((value) => h('option', { value }, text.actions[value]));
  const choice = h('select', { id: 'query-password-action' }, ...options);
  choice.onchange = () => showFields(choice.value as Action);
  showFields(choice.value as Action);

  const saveForm = form(
    text.save,
    async ({ repeat, ...values }) => {
      assertRepeated(values.newQueryPassword, repeat);
      await session.call('PUT', '/users/me/query-password', { newQueryPassword: null, ...values });
      onSaved();
    },
    actions.length > 1 &&
      h('div', { className: 'field' }, h('label', { htmlFor: choice.id }, text.action), choice),
    fields,
    secretField(text.loginPassword, 'password', 'current-password'),
  );
  return card(text.queryPassword, hint(text.queryPasswordHint), saveForm);
}
