import { request } from './api.js';
import { fill, h, hint, notice } from './dom.js';
import { field, form, secretField } from './form.js';
import type { Ending } from './session.js';
import { text } from './text.js';

export function loginView(
  logIn: (username: string, password: string) => Promise<void>,
  ending?: Ending,
): HTMLElement {
  const firstAdmin = h('div', { className: 'first-admin' });
  request<{ hasAdmin: boolean }>('GET', '/console/status').then(
    ({ hasAdmin }) => {
      const command = h('code', {}, 'fieldkey admin create USERNAME');
      if (!hasAdmin) fill(firstAdmin, h('p', {}, text.noAdmin), command, hint(text.inCheckout));
    },
    // Logging in will show that the service is away.
    () => undefined,
  );
  const note = ending && notice(text.endings[ending]);
  return h(
    'section',
    { className: 'card login' },
    h('h2', {}, text.logIn),
    note,
    form(
      text.logIn,
      ({ username = '', password = '' }) => {
        note?.remove();
        return logIn(username, password);
      },
      field(text.username, 'username', { autocomplete: 'username', autocapitalize: 'off' }),
      secretField(text.password, 'password', 'current-password'),
    ),
    firstAdmin,
  );
}
