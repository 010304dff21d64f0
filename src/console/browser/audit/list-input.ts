import { button, fill, h, hint, quoted } from '../dom.js';
import { columnsOf, type SubjectList, subjectsIn, textOf } from './subject-list.js';
import { explainToAuditor, words } from './words.js';

/** A text box becomes slow with more. A longer paste is kept as if it were a file. */
const MAX_SHOWN_CHARACTERS = 50_000;
const MAX_COLUMNS = 100;

/** The reader's list of subjects, as it was given. It outlasts a change of view or language. */
export interface GivenList {
  text: string;
  /** Set if the text is not in the box. Empty for a long paste. */
  fileName?: string;
  column?: number;
}

/** Takes a list that is typed, pasted or uploaded, and keeps it in `given`. */
export function listInput(
  given: GivenList,
  onChange: () => void,
): { element: HTMLElement; read: () => Promise<SubjectList> } {
  const box = h('textarea', { id: 'list', rows: 5, spellcheck: false, autocomplete: 'off' });
  const file = h('input', { id: 'list-file', type: 'file' });
  const column = h('select', { id: 'list-column' });
  const labelled = (label: string, input: HTMLElement) =>
    h('div', { className: 'field' }, h('label', { htmlFor: input.id }, label), input);
  const [boxField, columnField] = [labelled(words().paste, box), labelled(words().column, column)];
  const fileField = labelled(words().upload, file);
  const source = h('div', { className: 'actions', role: 'status' });
  let reading = Promise.resolve();

  function show(): void {
    const { text, fileName } = given;
    boxField.hidden = fileField.hidden = fileName !== undefined;
    if (box.value !== text) box.value = boxField.hidden ? '' : text;
    const remove = button(words().removeList, () => {
      file.value = '';
      take('');
      box.focus();
    });
    fill(source, ...(boxField.hidden ? [quoted(fileName || words().pastedList), remove] : []));
    const cells = columnsOf(text).slice(0, MAX_COLUMNS);
    if ((given.column ?? 0) >= cells.length) given.column = undefined;
    columnField.hidden = cells.length === 0;
    const names = cells.map((cell, at) => words().columnName(at + 1, cell.slice(0, 40)));
    fill(column, ...[words().wholeLine, ...names].map((name) => h('option', {}, name)));
    column.selectedIndex = (given.column ?? -1) + 1;
  }

  function take(text: string, fileName?: string): void {
    Object.assign(given, { text, fileName });
    show();
    source.querySelector('button')?.focus();
    onChange();
  }

  box.oninput = () => take(box.value);
  box.onpaste = (event) => {
    const pasted = event.clipboardData?.getData('text') ?? '';
    if (pasted.length <= MAX_SHOWN_CHARACTERS) return;
    event.preventDefault();
    const { value, selectionStart, selectionEnd } = box;
    take(value.slice(0, selectionStart) + pasted + value.slice(selectionEnd), '');
  };
  file.onchange = () => {
    const [chosen] = Array.from(file.files ?? []);
    if (!chosen) return;
    reading = textOf(chosen).then(
      (text) => take(text, chosen.name),
      (error: unknown) => {
        take('');
        fill(source, h('p', { className: 'error' }, explainToAuditor(error)));
      },
    );
  };
  column.onchange = () => {
    given.column = column.selectedIndex > 0 ? column.selectedIndex - 1 : undefined;
    onChange();
  };
  show();
  const fields = [hint(words().listHint), boxField, fileField, source];
  return {
    element: h('div', { className: 'overview' }, ...fields, columnField),
    read: () => reading.then(() => subjectsIn(given.text, given.column)),
  };
}
