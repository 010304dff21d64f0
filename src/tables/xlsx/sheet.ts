import { OperatorError } from '../../common/base/errors';
import type { Progress } from '../../common/base/progress';
import { parseWholeNumber } from '../../common/base/text';
import { IS_AN_ERROR } from '../error-values';
import { MAX_ROW_LENGTH, OVERLONG } from '../lines';
import { type Cell, NO_PROGRESS } from '../source';
import { damaged } from './archive';
import { type Book, openBook } from './book';
import { IS_A_DATE, showNumber } from './numbers';
import { RichText } from './rich-text';
import { MAX_TEXT_LENGTH, type SharedStrings } from './shared-strings';

/** All that another thread needs to find a sheet. */
export interface SheetLocation {
  path: string;
  checksums: string;
  part: string;
}

export interface SheetRow {
  line: number;
  /** By hand, by a filter or in a folded group. */
  isHidden: boolean;
  /** With holes where the sheet has no cell. */
  cells: (Cell | undefined)[];
}

/** A number stands for that shared string. */
interface StoredRow extends Omit<SheetRow, 'cells'> {
  cells: (Cell | number)[];
}

const MAX_COLUMNS = 16_384;
const NO_SUCH_TEXT = { fault: 'names a text that the workbook lacks' };
const LONG_TEXT = { fault: `is longer than ${MAX_TEXT_LENGTH} characters` };

export async function* readSheetOfFile(
  { path, checksums, part }: SheetLocation,
  progress: Progress,
): AsyncGenerator<SheetRow[], void> {
  const book = await openBook(path);
  try {
    if (book.archive.checksums !== checksums)
      throw new OperatorError(`${path} changed while it was read; run this again`);
    yield* readSheet(book, part, progress);
  } finally {
    await book.strings.close();
  }
}

export async function* readSheet(
  book: Book,
  part: string,
  progress = NO_PROGRESS,
): AsyncGenerator<SheetRow[]> {
  const [rows, inline, value] = [[] as StoredRow[], new RichText('t'), new RichText('v')];
  let row: StoredRow = { line: 0, isHidden: false, cells: [] };
  let [column, length, hasFormula, lastString] = [0, 0, false, -1];
  let attributes: Record<string, string> = {};
  const steps = book.archive.parse(
    part,
    {
      open(name, given) {
        inline.open(name);
        value.open(name);
        if (name === 'c') {
          [attributes, hasFormula] = [given, false];
          column = given.r ? columnIn(given.r) : column + 1;
          if (column < 0 || column >= MAX_COLUMNS) throw damaged(book.archive.path);
        } else if (name === 'row') {
          [row, column, length] = [rowAfter(row, given), -1, 0];
        } else hasFormula ||= name === 'f';
      },
      text(more) {
        inline.text(more);
        value.text(more);
      },
      close(name) {
        inline.close(name);
        value.close(name);
        if (name === 'row' && row.cells.length > 0) rows.push(row);
        if (name !== 'c') return;
        // Some writers fill both, and the cell's type says which one counts.
        const [text, plain] = [inline.take(), value.take()];
        const stored = attributes.t === 'inlineStr' ? text || plain : plain || text;
        const cell = toCell(stored, attributes, hasFormula, book.formats);
        if (typeof cell === 'number' && cell > lastString) lastString = cell;
        if (typeof cell === 'string') length += cell.length;
        if (cell !== '') row.cells[column] = length > MAX_ROW_LENGTH ? OVERLONG : cell;
      },
    },
    progress,
  );
  try {
    while (!(await steps.next()).done) {
      await book.strings.readUpTo(lastString);
      yield rows.splice(0).flatMap((stored) => withTexts(stored, book.strings));
    }
  } finally {
    await steps.return(undefined);
  }
}

function rowAfter(previous: StoredRow, { r, hidden, ht }: Record<string, string>): StoredRow {
  // A row numbered out of order would pass for a title above the header.
  const line = Math.max(parseWholeNumber(r ?? '', 1, 2 ** 32) ?? 0, previous.line + 1);
  return { line, isHidden: isTrue(hidden) || parseFloat(ht ?? '') === 0, cells: [] };
}

function isTrue(text?: string): boolean {
  return text === '1' || text === 'true';
}

function withTexts(row: StoredRow, strings: SharedStrings): SheetRow[] {
  const cells: SheetRow['cells'] = [];
  let length = 0;
  row.cells.forEach((given, column) => {
    const found = typeof given === 'number' ? (strings.at(given) ?? NO_SUCH_TEXT) : given;
    if (found === '') return;
    if (typeof found === 'string' || 'length' in found) length += found.length;
    const cell = typeof found === 'string' || 'fault' in found ? found : LONG_TEXT;
    cells[column] = length > MAX_ROW_LENGTH ? OVERLONG : cell;
  });
  return cells.length > 0 ? [{ line: row.line, isHidden: row.isHidden, cells }] : [];
}

/** 0 for A1, 26 for AA1. */
function columnIn(reference: string): number {
  let column = 0;
  for (let at = 0; reference.charAt(at) >= 'A'; at++)
    column = column * 26 + (reference.charCodeAt(at) & 31);
  return column - 1;
}

function toCell(
  stored: string,
  { t: type = 'n', s: style }: Record<string, string>,
  hasFormula: boolean,
  formats: string[],
): Cell | number {
  // Libraries do not calculate: they leave the result out, or write 0 in its place.
  if (hasFormula && type !== 'str' && (stored === '' || (stored === '0' && type === 'n')))
    return { fault: 'is a formula without a result; open the workbook in Excel and save it' };
  if (stored === '') return '';
  switch (type) {
    case 's':
      return Number(stored);
    case 'n':
      return showNumber(stored, formats[Number(style ?? 0)]);
    case 'b':
      return isTrue(stored) ? 'TRUE' : 'FALSE';
    case 'd':
      return IS_A_DATE;
    case 'e':
      return IS_AN_ERROR;
    default:
      return stored;
  }
}
