import { OperatorError } from '../../common/base/errors';
import { readHead, unicodeFormOf } from '../../common/files/input-file';
import type { Columns, Header } from '../header';
import { NO_PROGRESS } from '../source';
import { type Delimiting, hasOnlyEscapes, unquotedLineEnd } from './records';
import type { TextFile } from './text-file';

// Spreadsheets quote a cell and escape nothing. Database clients escape, never quote, and write a
// mark for a missing value. Both use tabs, and only the cells can tell them apart.

export interface Dialect {
  format: 'csv' | 'mysql' | 'psql' | 'raw';
  /** The file shows that it writes NULL for a missing value. */
  writesNull?: boolean;
  /** Set if the file is read as a spreadsheet's on weak evidence. */
  warning?: string;
}

type Clue =
  /** Only a database writes these. */
  | 'null-word'
  | 'null-escape'
  | 'needless-escape'
  | 'bare-return'
  /** Only a spreadsheet writes these. */
  | 'bare-backslash'
  | 'needed-quotes'
  /** A password quoted just as a spreadsheet would, which a dump's may be by chance. */
  | 'likely-quotes'
  /** The same for a comma alone, which only Excel quotes, in a file that Excel did not save. */
  | 'comma-quotes'
  /** Both write these, with different meanings. */
  | 'escape'
  | 'quotes'
  | 'null-name'
  | 'final-return'
  /** More than one such CR, which is far likelier from two files joined than from passwords. */
  | 'mixed-ends'
  /** An escape that PostgreSQL writes and mysql does not. */
  | 'psql-escape'
  /** A spreadsheet's cell with a tab or line break has both; a database's leading quote, the first. */
  | 'open-quote'
  | 'ragged-line';

export function isNullMark(cell: string, dialect: Dialect, mayReadNull = false): boolean {
  const { format, writesNull } = dialect;
  if (format === 'raw') return false;
  if (cell === '\\N') return true;
  return cell === 'NULL' && (!mayReadNull || format === 'mysql' || writesNull === true);
}

/** Reads the whole file, as one cell near its end may be all the evidence. */
export async function detectDialect<Name extends string>(
  file: TextFile,
  header: Header<Name> & Delimiting,
  columns: Columns<Name>,
): Promise<Dialect> {
  const clues = await gatherClues(file, header, columns);
  const firstOf = (...wanted: Clue[]) => wanted.find((clue) => clues.has(clue));
  const spansCells = clues.has('open-quote') && clues.has('ragged-line');
  if (spansCells) clues.delete('open-quote');
  const psqlEscape = clues.get('psql-escape');
  if (psqlEscape) {
    const clue = clues.has('null-word') && !clues.has('null-escape') ? 'bare-backslash' : 'escape';
    if (!clues.has(clue)) clues.set(clue, psqlEscape);
  }
  const isTabbed = header.delimiter === '\t' && !header.isPadded && !header.isQuoted;
  const isDump = firstOf(
    'null-word',
    'null-escape',
    'needless-escape',
    'bare-return',
    'open-quote',
  );
  let ambiguity, guess;
  if (!isTabbed) ambiguity = firstOf('null-escape') && firstOf('escape');
  else if (clues.has('bare-backslash')) ambiguity = isDump && firstOf('escape', 'open-quote');
  // A dump with a leading quote and a cut-off line looks the same.
  else if (spansCells) ambiguity = firstOf('escape', 'null-name');
  else if (clues.has('needed-quotes')) ambiguity = isDump && firstOf('needed-quotes');
  else if (clues.has('likely-quotes'))
    [guess, ambiguity] = [firstOf('likely-quotes'), firstOf(isDump ? 'likely-quotes' : 'quotes')];
  else if (clues.has('comma-quotes')) ambiguity = firstOf('comma-quotes');
  else if (isDump) return { format: clues.has('null-escape') ? 'psql' : 'mysql' };
  else if (clues.has('mixed-ends'))
    [guess, ambiguity] = [firstOf('final-return'), firstOf('escape', 'quotes', 'null-name')];
  else ambiguity = firstOf('escape', 'quotes', 'null-name', 'final-return');
  if (ambiguity) throw ambiguous(file.path, ambiguity, clues.get(ambiguity));
  const dialect: Dialect = { format: 'csv', writesNull: clues.has('null-word') };
  if (!guess) return dialect;
  const [line, what] = [clues.get(guess), guess === 'final-return' ? 'the CR' : 'the quotes'];
  return {
    ...dialect,
    warning: `dropping ${what} on line ${line} as a spreadsheet's; a database's output needs --format`,
  };
}

/** The first line on which each clue shows. */
async function gatherClues<Name extends string>(
  file: TextFile,
  header: Header<Name> & Delimiting,
  columns: Columns<Name>,
): Promise<Map<Clue, number>> {
  const clues = new Map<Clue, number>();
  const nameAt = new Map(Array.from(header.positions, ([name, at]) => [at, name]));
  const isTabbed = header.delimiter === '\t';
  const head = await readHead(file.path);
  const mayBeExcel = head.includes('\r') || unicodeFormOf(head) !== undefined;
  let line = header.line;
  const note = (clue?: Clue) => clue && !clues.has(clue) && clues.set(clue, line);
  for await (const lines of file.linesAfter(header.line, NO_PROGRESS, unquotedLineEnd(header)))
    for (const whole of lines) {
      line += 1;
      const text = whole.endsWith('\r') ? whole.slice(0, -1) : whole;
      if (text.trim() === '' || text === '\\.' || !(isTabbed || /\\|NULL/.test(text))) continue;
      const cells = splitOutsideQuotes(text, header.delimiter);
      if (header.mayEndInReturn && text !== whole)
        note(clues.has('final-return') ? 'mixed-ends' : 'final-return');
      if (cells.length !== header.cells.length) note('ragged-line');
      else if (/(^|\t)(?!")[^\t\r]*\r+[^\r]/.test(text)) note('bare-return');
      if (cells.every((cell) => /^".*"$|^\d*$/.test(cell))) note('needed-quotes');
      cells.forEach((cell, at) => note(clueIn(cell, nameAt.get(at), columns, mayBeExcel)));
    }
  return clues;
}

function splitOutsideQuotes(text: string, delimiter: string): string[] {
  return (delimiter === '\t' ? text : text.replace(/"[^"]*"/g, '""')).split(delimiter);
}

function clueIn<Name extends string>(
  cell: string,
  name: Name | undefined,
  { freeText, secrets, mayReadNull }: Columns<Name>,
  mayBeExcel: boolean,
): Clue | undefined {
  const isSecret = name && secrets?.includes(name);
  if (cell === '\\N') return 'null-escape';
  if (cell === 'NULL') return name && mayReadNull?.includes(name) ? 'null-name' : 'null-word';
  // CORP\tom is a Windows account, and holds no tab.
  if (
    !hasOnlyEscapes(cell) ||
    (name && !isSecret && /^[A-Z][A-Z\d.-]+\\[a-z]{2}[\w.-]*$/.test(cell))
  )
    return 'bare-backslash';
  if (cell.startsWith('"')) {
    const [, inner] = /^"((?:[^"]|"")*)"$/.exec(cell) ?? [];
    if (inner === undefined) return 'open-quote';
    // Excel quotes a comma even between tabs.
    if (!/[",;\r]/.test(inner)) return name && 'quotes';
    if (!isSecret) return 'needed-quotes';
    return mayBeExcel || inner.includes('"') ? 'likely-quotes' : 'comma-quotes';
  }
  if (!name || !cell.includes('\\')) return undefined;
  if (!freeText?.includes(name)) return 'needless-escape';
  return /\\[bfrv]/.test(cell.replaceAll('\\\\', '')) ? 'psql-escape' : 'escape';
}

function ambiguous(path: string, ambiguity: Clue, line = 0): OperatorError {
  const what = {
    escape: 'a backslash that may start an escape',
    'final-return': 'a CR that may end the line or its last value',
    'null-name': 'a NULL that may be a name or a missing value',
  };
  return new OperatorError(
    `the format of ${path} is ambiguous, as line ${line} has ${what[ambiguity as keyof typeof what] ?? 'a quote that may be part of its value'}; ` +
      'add --format mysql if it is from mysql --batch, --format psql if from \\copy, --format csv if from a spreadsheet, or --format raw to take every character as it is',
  );
}
