import { Explained } from '../text.js';
import { MAX_SUBJECT_CHARACTERS } from './fields.js';
import { tidied } from './spaces.js';
import { words } from './words.js';

const MAX_SUBJECTS = 1_000_000;
const MAX_FILE_BYTES = 256 * 2 ** 20;
const PER_REQUEST = 10_000;
/** Keeps a request within the service's 8 MiB, even if each character takes six bytes. */
const CHARACTERS_PER_REQUEST = 1_000_000;

/** A file in a code page is refused, since its misread names would silently match nobody. */
export async function textOf(file: File): Promise<string> {
  if (file.size > MAX_FILE_BYTES) throw new Explained(words().listTooLong);
  const bytes = new Uint8Array(await file.arrayBuffer());
  const encoding = { '255,254': 'utf-16le', '254,255': 'utf-16be' }[bytes.slice(0, 2).join()];
  try {
    const text = new TextDecoder(encoding, { fatal: true }).decode(bytes);
    if (!text.includes('\0')) return text;
  } catch {
    // Refused below.
  }
  throw new Explained(words().notText);
}

function separatorOf(text: string): string | undefined {
  const firstLine = /[^\r\n]+/.exec(text)?.[0] ?? '';
  const bare = firstLine.replace(/"[^"]*"/g, '');
  return ['\t', ',', ';'].find((separator) => bare.includes(separator));
}

/** The cells of the first line, if it has several. */
export function columnsOf(text: string): string[] {
  const separator = separatorOf(text);
  const [first = []] = separator ? rowsOf(text.trimStart(), separator) : [];
  return first;
}

/** A cell may be in quotes, as in CSV. Without a separator, a line is one cell. */
function* rowsOf(text: string, separator = ''): Generator<string[]> {
  const end = `(${separator && `${separator}|`}\\r\\n?|\\n|$)`;
  const cells = new RegExp(`(?:"([^"]*(?:""[^"]*)*)"|([^${separator}\\r\\n]*))${end}`, 'y');
  for (let row: string[] = []; cells.lastIndex < text.length || row.length > 0;) {
    const [, quoted, bare = '', after] = cells.exec(text) as RegExpExecArray;
    row.push(quoted?.replaceAll('""', '"') ?? bare);
    if (separator && after === separator) continue;
    yield row;
    row = [];
  }
}

export interface SubjectList {
  count: number;
  /** Each spelling to look for. */
  spellings: Set<string>;
}

/** The subjects in one column, or in whole lines. */
export function subjectsIn(text: string, column?: number): SubjectList {
  const list = { count: 0, spellings: new Set<string>() };
  let line = 0;
  for (const row of rowsOf(text, column === undefined ? '' : separatorOf(text))) {
    line++;
    const subject = row[column ?? 0] ?? '';
    const tidy = tidied(subject);
    if (tidy === '') continue;
    if (subject.length > MAX_SUBJECT_CHARACTERS && [...subject].length > MAX_SUBJECT_CHARACTERS)
      throw new Explained(words().lineTooLong(line));
    // One more, for a heading.
    if (++list.count > MAX_SUBJECTS + 1) throw new Explained(words().listTooLong);
    // Stray spaces may be the list's or the application's, so both spellings are tried.
    list.spellings.add(subject).add(tidy);
  }
  if (list.count === 0) throw new Explained(words().emptyList);
  return list;
}

export function* requestsOf({ spellings }: SubjectList): Generator<string[]> {
  let [part, characters] = [[] as string[], 0];
  for (const subject of spellings) {
    characters += subject.length;
    if (part.push(subject) < PER_REQUEST && characters < CHARACTERS_PER_REQUEST) continue;
    yield part;
    [part, characters] = [[], 0];
  }
  if (part.length > 0) yield part;
}
