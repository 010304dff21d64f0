import { OperatorError } from '../../common/base/errors';
import {
  type Columns,
  findHeader,
  givenHeader,
  type Header,
  MAX_LINES_ABOVE_HEADER,
  NoHeader,
} from '../header';
import { firstOf, type Layout } from '../source';
import { damaged } from './archive';
import type { Book, Sheet } from './book';
import { readSheet } from './sheet';

interface Choice<Name extends string> {
  sheet: Sheet;
  header: Header<Name>;
  /** They name the other sheets. */
  warnings: string[];
  omission?: string;
}

/** The sheet of --sheet, or else the one visible sheet that has the columns. */
export async function chooseSheet<Name extends string>(
  book: Book,
  columns: Columns<Name>,
  layout: Layout,
): Promise<Choice<Name>> {
  const { archive, sheets } = book;
  const fitting: { sheet: Sheet; header: Header<Name> }[] = [];
  const [failures, empty] = [new Map<Sheet, Error>(), new Set<Sheet>()];
  for (const sheet of candidatesOf(sheets, layout.sheet)) {
    const header = archive.has(sheet.part)
      ? await headerOf(book, sheet, columns, layout)
      : damaged(archive.path);
    if (!header) empty.add(sheet);
    else if (header instanceof Error) failures.set(sheet, header);
    else fitting.push({ sheet, header });
  }
  const [only, another] = fitting;
  if (another)
    throw new OperatorError(
      `the sheets ${namesOf(fitting.map(({ sheet }) => sheet))} all have rows to import; choose one with --sheet`,
    );
  const unread = sheets.filter((sheet) => sheet !== only?.sheet && !empty.has(sheet));
  if (!only) throw [...failures.values()][0] ?? emptyBook(archive.path, unread);
  const warnings = unread.map(
    (sheet) =>
      `the ${sheet.isHidden ? 'hidden ' : ''}sheet ${namesOf([sheet])} is not read; ` +
      (archive.has(sheet.part)
        ? `--sheet ${namesOf([sheet])} reads it`
        : 'the file lacks its rows'),
  );
  const alike = unread.filter((sheet) => {
    const failure = failures.get(sheet);
    return failure instanceof NoHeader && failure.isNearMiss;
  });
  if (alike.length === 0) return { ...only, warnings };
  const omission = `${namesOf(alike)} also had some of the columns, and was not read; import each sheet with --sheet, and name its other headers with --map`;
  return { ...only, warnings, omission };
}

/** --sheet gives a name, or else a number. */
function candidatesOf(sheets: Sheet[], given: string | undefined): Sheet[] {
  if (given === undefined) return sheets.filter(({ isHidden }) => !isHidden);
  const sheet =
    sheets.find(({ name }) => name.toLowerCase() === given.toLowerCase()) ??
    sheets[Number(given) - 1];
  if (!sheet) throw new OperatorError(`--sheet names no sheet; there are ${namesOf(sheets)}`);
  return [sheet];
}

/** Undefined for an empty sheet. */
async function headerOf<Name extends string>(
  book: Book,
  { part }: Sheet,
  columns: Columns<Name>,
  layout: Layout,
): Promise<Header<Name> | NoHeader | undefined> {
  const top = await firstOf(readSheet(book, part), MAX_LINES_ABOVE_HEADER);
  if (top.length === 0) return undefined;
  if (layout.columns) return givenHeader(layout.columns, columns);
  const candidates = top.map(({ line, cells }) => ({
    line,
    cells: Array.from(cells, (cell) => (typeof cell === 'string' ? cell : '')),
  }));
  try {
    return findHeader(candidates, columns);
  } catch (error) {
    if (error instanceof NoHeader) return error;
    throw error;
  }
}

function emptyBook(path: string, unread: Sheet[]): OperatorError {
  const rest = unread.length > 0 ? `, except perhaps for ${namesOf(unread)}; try --sheet` : '';
  return new OperatorError(`${path} is empty${rest}`);
}

function namesOf(sheets: Sheet[]): string {
  return sheets.map(({ name }) => JSON.stringify(name)).join(', ');
}
