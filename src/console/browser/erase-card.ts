import { ApiError, isApiError } from './api.js';
import { openDialog } from './dialog.js';
import { button, card, fill, h, hint } from './dom.js';
import { field } from './form.js';
import type { OpenRecord } from './open-record.js';
import type { Erasure } from './session.js';
import { Explained, text } from './text.js';

export function eraseCard(record: OpenRecord, onErased: (message: string) => void): HTMLElement {
  const opener = button(`${text.erase}…`, () => confirmErasure(record, onErased), 'danger');
  return card(text.erase, hint(text.eraseHint), opener);
}

function confirmErasure(record: OpenRecord, onErased: (message: string) => void): void {
  const { session, isOwn } = record;
  const { id, username } = record.user;
  const warning = h('div', { role: 'status' });
  const isAdmin = () => session.adminIds.has(id);
  const isLastAdmin = () => isAdmin() && session.adminIds.size === 1;
  // Roles may have changed since the login.
  const rolesLoaded = session.loadAdmins().then(update, () => undefined);
  let erasure: Erasure;
  const dialog = openDialog({
    title: text.about(text.erase, username),
    explanation: text.eraseHint,
    submitLabel: text.eraseForGood,
    fields: [
      warning,
      field(text.eraseConfirm(username), 'confirmation', { autocapitalize: 'off' }),
    ],
    async submit() {
      const wasWarned = isAdmin();
      await rolesLoaded;
      if (isAdmin() && !wasWarned)
        throw new Explained(text.submitAgain(text.eraseAdmin(username), text.eraseForGood));
      erasure = await erase(record);
      return text.erasures[erasure](username);
    },
    onDone: (message) => (isOwn ? session.end(erasure) : onErased(message)),
  });
  const input = dialog.querySelector('input') as HTMLInputElement;
  const submit = dialog.querySelector('button') as HTMLButtonElement;

  function update(): void {
    const words = isOwn ? text.eraseSelf : text.eraseAdmin(username);
    const shown = isLastAdmin() ? text.causes.lastAdmin : words;
    fill(warning, isAdmin() && h('p', { className: 'caution' }, shown));
    enable();
  }

  function enable(): void {
    submit.disabled = input.value !== username || isLastAdmin();
  }

  submit.className = 'danger solid';
  input.oninput = enable;
  update();
}

/** Throws unless the user's rows are gone. */
async function erase(record: OpenRecord): Promise<Erasure> {
  try {
    await record.session.call('DELETE', `/users/${record.user.id}`);
    return 'erased';
  } catch (error) {
    const detail = error instanceof ApiError ? error.detail : '';
    if (detail.startsWith('The user is removed'))
      return isApiError(error, 'subject_held') ? 'keysHeld' : 'keysFollow';
    const isThere = await record.reload();
    if (!isApiError(error, 'unavailable') || detail.includes('nothing was deleted')) throw error;
    // The answer, or the database's, was lost. Only the record can tell what happened.
    if (isThere === false) return 'keysFollow';
    throw new Explained(isThere ? text.notErased : text.eraseUnknown);
  }
}
