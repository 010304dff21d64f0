import type { Page } from '../api.js';
import { button, fill, h, hint } from '../dom.js';
import { field } from '../form.js';
import { text } from '../text.js';
import type { Auditor } from './auditor.js';
import { failure } from './parts.js';
import { type LiveKey, sheet, type SubjectRecord } from './sheet.js';
import { spacesNote } from './spaces.js';
import type { Navigation } from './state.js';
import { words } from './words.js';

const LISTED_KEYS = 60;

// The shortcut goes through the button, so that it too prints the state of this moment.
addEventListener('keydown', (event) => {
  const print = document.querySelector<HTMLElement>('.sheet .print');
  if (!print || event.key !== 'p' || !(event.ctrlKey || event.metaKey)) return;
  event.preventDefault();
  print.click();
});

/** Asks for a subject, and shows their record. */
export function subjectView(auditor: Auditor, navigation: Navigation): HTMLElement {
  const result = h('div', { className: 'record' });
  const subjectField = field(
    words().subject,
    'subject',
    { value: navigation.state.subject ?? '', autocapitalize: 'off' },
    words().subjectHint,
  );
  const submit = h('button', { className: 'primary' }, words().showRecord);
  const form = h('form', { className: 'card subject-form', role: 'search' }, subjectField, submit);
  let latestLoad = 0;

  async function load(subject: string, thenPrints = false): Promise<void> {
    const thisLoad = ++latestLoad;
    const isWanted = () => thisLoad === latestLoad && result.isConnected;
    fill(result, h('div', { role: 'status' }, hint(text.loading)));
    try {
      const body = { subject, details: true };
      const record = await auditor.ask<SubjectRecord>('/subjects/record', body);
      const keys = await liveKeys(auditor, subject, record);
      if (!isWanted()) return;
      const actions = h(
        'div',
        { className: 'actions' },
        button(words().print, () => load(subject, true), 'print'),
        button(words().subjectEntries, () =>
          navigation.go({ view: 'activity', range: 'all', filter: { subject } }),
        ),
      );
      const note = spacesNote(subject, (tidy) => navigation.go({ subject: tidy }));
      const paper = sheet(auditor.namespace, subject, record, keys, actions, note);
      fill(result, paper);
      paper.focus({ preventScroll: true });
      if (thenPrints) print();
    } catch (error) {
      const retry = () => load(subject, thenPrints);
      if (isWanted()) fill(result, failure(error, retry));
    }
  }

  form.onsubmit = (event) => {
    event.preventDefault();
    const subject = (subjectField.querySelector('input') as HTMLInputElement).value;
    navigation.note({ subject });
    void load(subject);
  };
  if (navigation.state.subject) void load(navigation.state.subject);
  return h('div', { className: 'record subject' }, form, result);
}

async function liveKeys(
  auditor: Auditor,
  subject: string,
  record: SubjectRecord,
): Promise<LiveKey[]> {
  if (record.details.requested.liveKeys === 0) return [];
  return (await auditor.ask<Page<LiveKey>>('/subjects/keys', { subject, limit: LISTED_KEYS }))
    .items;
}
