import { ApiError, isApiError, type Page, type User } from './api.js';
import { openDialog } from './dialog.js';
import { button, card, h, hint } from './dom.js';
import { assertRepeated, field, newPasswordFields } from './form.js';
import { type OpenRecord, queryPasswordSlot } from './open-record.js';
import type { Session } from './session.js';
import { Explained, text } from './text.js';

const MAX_DUPLICATES_NAMED = 5;

export function addUser(session: Session, onAdded: (user: User, message: string) => void): void {
  const warnOnce = numberWarnings(text.add, async (idcard) => [
    await duplicateWarning(session, idcard),
    excelWarning(idcard),
  ]);
  let added: User;
  openDialog({
    title: text.addUser,
    explanation: text.addUserHint,
    submitLabel: text.add,
    fields: [
      field(text.username, 'username', { autocapitalize: 'off' }),
      field(text.name, 'name'),
      field(text.idcard, 'idcard'),
      ...newPasswordFields(text.password),
    ],
    async submit({ newPassword: password, repeat, ...values }) {
      assertRepeated(password, repeat);
      await warnOnce(values.idcard);
      added = await session.call<User>('POST', '/users', { ...values, password }).catch(asNew);
      return text.userAdded;
    },
    onDone: (message) => onAdded(added, message),
  });
}

/** Elsewhere a fault in `password` means a wrong one; here it means a weak one. */
function asNew(error: unknown): never {
  const isWeak = error instanceof ApiError && error.field === 'password';
  throw isWeak ? new ApiError(error.code, 'newPassword') : error;
}

type Warning = string | false;

/** The check throws a number's warnings the first time that it sees it, and then lets it pass. */
function numberWarnings(
  submitLabel: string,
  warningsOf: (idcard: string) => Warning[] | Promise<Warning[]>,
): (idcard?: string) => Promise<void> {
  const seen = new Set<string>();
  return async (idcard) => {
    if (!idcard || seen.has(idcard)) return;
    const warning = (await warningsOf(idcard)).filter(Boolean).join(' ');
    seen.add(idcard);
    if (warning) throw new Explained(text.submitAgain(warning, submitLabel));
  };
}

/** By an ordinary lookup, on record and within the budget, or this would test guesses for free. */
async function duplicateWarning(session: Session, idcard: string): Promise<Warning> {
  try {
    const { items } = await session.call<Page<User>>('POST', '/users/lookup', { idcard });
    const usernames = items.slice(0, MAX_DUPLICATES_NAMED).map(({ username }) => username);
    if (items.length > usernames.length) usernames.push('…');
    return items.length > 0 && text.duplicate(usernames);
  } catch (error) {
    if (isApiError(error, 'rate_limited')) return text.duplicateUnknown;
    throw error;
  }
}

/** Excel keeps 15 digits of a number, and zeroes the rest. */
function excelWarning(idcard: string): Warning {
  return /^\d{15}0{3,}(\.0+)?$/.test(idcard.replace(/\s/g, '')) && text.endsInZeros;
}

/** What an admin can change about a user. */
export function changesCard(record: OpenRecord, onDone: (message: string) => void): HTMLElement {
  const isAdmin = record.session.adminIds.has(record.user.id);
  return card(
    text.changes,
    h(
      'div',
      { className: 'actions' },
      button(`${text.correct}…`, () => correct(record, onDone)),
      !isAdmin && button(`${text.resetPassword}…`, () => resetPassword(record, onDone)),
    ),
    isAdmin && !record.isOwn && hint(text.adminReset),
    isAdmin && !record.isOwn && h('code', {}, 'fieldkey admin reset USERNAME'),
  );
}

function correct(record: OpenRecord, onDone: (message: string) => void): void {
  const { user } = record;
  // An account without a record has nothing to keep.
  const required = user.name === null;
  const warnOnce = numberWarnings(text.save, (idcard) => [excelWarning(idcard)]);
  openDialog({
    title: text.about(text.correct, user.username),
    explanation: required ? text.forgotHint : text.correctHint,
    submitLabel: text.save,
    fields: [
      field(text.name, 'name', { required, placeholder: user.name ?? '' }),
      field(text.idcard, 'idcard', { required, placeholder: user.idcard ?? '' }),
      queryPasswordSlot(record),
    ],
    async submit({ name, idcard, queryPassword }) {
      if (!name && !idcard) throw new ApiError('nothing_entered');
      await warnOnce(idcard);
      const changes = { name: name || undefined, idcard: idcard || undefined, queryPassword };
      await record.call('PATCH', '', changes);
      return text.saved;
    },
    onDone,
  });
}

function resetPassword(record: OpenRecord, onDone: (message: string) => void): void {
  const { username } = record.user;
  openDialog({
    title: text.about(text.resetPassword, username),
    explanation: text.resetHint(username),
    submitLabel: text.resetPassword,
    fields: newPasswordFields(text.newPassword),
    async submit({ newPassword, repeat }) {
      assertRepeated(newPassword, repeat);
      await record.call('PUT', '/password', { newPassword });
      return text.passwordWasReset;
    },
    onDone,
  });
}
