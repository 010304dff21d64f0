import { card, fill, h, hint } from './dom.js';
import { assertRepeated, field, form, newPasswordFields, secretField } from './form.js';
import type { OpenRecord } from './open-record.js';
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
    ...newPasswordFields(text.newPassword),
  );
  return card(text.loginPassword, changeForm);
}

export function queryPasswordCard(record: OpenRecord, onSaved: () => void): HTMLElement {
  const fields = h('div');
  const showFields = (action: Action) =>
    fill(
      fields,
      action === 'forgot' && hint(text.forgotHint),
      action === 'forgot' && field(text.name, 'name'),
      action === 'forgot' && field(text.idcard, 'idcard'),
      (action === 'change' || action === 'remove') &&
        secretField(text.currentQueryPassword, 'currentQueryPassword'),
      action !== 'remove' &&
        secretField(text.newQueryPassword, 'newQueryPassword', 'off', text.queryPasswordRule),
      action !== 'remove' && secretField(text.repeat, 'repeat'),
    );
  const choice = h('select', { id: 'query-password-action' });
  const choiceField = h(
    'div',
    { className: 'field' },
    h('label', { htmlFor: choice.id }, text.action),
    choice,
  );
  const choiceSlot = h('div');
  choice.onchange = () => showFields(choice.value as Action);
  record.watchProtection(fields, (isProtected) => {
    const actions: Action[] = isProtected ? ['change', 'remove', 'forgot'] : ['set'];
    fill(choice, ...actions.map((value) => h('option', { value }, text.actions[value])));
    fill(choiceSlot, isProtected && choiceField);
    showFields(choice.value as Action);
  });

  const saveForm = form(
    text.save,
    async ({ repeat, ...values }) => {
      assertRepeated(values.newQueryPassword, repeat);
      await record.call('PUT', '/query-password', { newQueryPassword: null, ...values });
      saveForm.reset();
      showFields(choice.value as Action);
      onSaved();
    },
    choiceSlot,
    fields,
    secretField(text.loginPassword, 'password', 'current-password'),
  );
  return card(text.queryPassword, hint(text.queryPasswordHint), saveForm);
}
