import { type CsvError, parse } from 'csv-parse';
import { Readable } from 'node:stream';
import type { Progress } from '../../common/base/progress';
import { LINE_FEED, MAX_ROW_LENGTH, OVERLONG } from '../lines';
import type { Cell, Fault } from '../source';
import type { TextFile } from './text-file';

/** What the header line shows of the lines below it. */
export interface Delimiting {
  line: number;
  delimiter: string;
  /** True if the cells have spaces around them. */
  isPadded: boolean;
  isQuoted: boolean;
  /** True if a CR before a line's LF may be the end of a password. */
  mayEndInReturn?: boolean;
}

export type LineRecord = Fault | { line: number; lastLine: number; cells: string[] };

const ESCAPES: Record<string, string> = {
  '\\': '\\',
  '0': '\0',
  b: '\b',
  f: '\f',
  n: '\n',
  r: '\r',
  t: '\t',
  v: '\v',
};

const RECORDS_AT_ONCE = 500;

const LINE_ENDS = ['\n', '\r\n', '\r\r\n', '\r'];
/** Leaves each line its end, which within quotes is data. */
const AFTER_LINE_END = /(?<=\n|\r(?!\r?\n))/;

/** Cells that may be quoted, and may then hold the separator or run over several lines. */
export async function* readCsv(
  file: TextFile,
  header: Delimiting,
  progress: Progress,
): AsyncGenerator<LineRecord[]> {
  let isBroken = false;
  const parser = parse({
    delimiter: header.delimiter,
    record_delimiter: LINE_ENDS,
    ltrim: header.isPadded,
    relax_quotes: true,
    relax_column_count: true,
    max_record_size: 4 * MAX_ROW_LENGTH,
    // As a stream error, it would discard the good rows still in the buffer.
    skip_records_with_error: true,
    on_skip: (error?: CsvError) => {
      if (!isBroken) parser.push({ error });
      isBroken = true;
    },
  });
  const source = Readable.from(rejoined(file.linesAfter(header.line, progress, AFTER_LINE_END)), {
    highWaterMark: 1,
  });
  source.on('error', (error) => parser.destroy(error)).pipe(parser);
  const records: LineRecord[] = [];
  let line = header.line + 1;
  try {
    for await (const cells of parser as AsyncIterable<string[] | { error?: CsvError }>) {
      if (!Array.isArray(cells)) {
        records.push({ line, fault: 'a quote is never closed, so nothing from here on was read' });
        break;
      }
      const lastLine = cells.reduce((last, cell) => last + lineBreaksIn(cell), line);
      records.push({ line, lastLine, cells });
      line = lastLine + 1;
      if (records.length === RECORDS_AT_ONCE) yield records.splice(0);
    }
    yield records;
  } finally {
    source.destroy();
  }
}

/** Cells in which a quote is a character like any other. */
export async function* readUnquoted(
  file: TextFile,
  header: Delimiting,
  progress: Progress,
): AsyncGenerator<LineRecord[]> {
  let line = header.line;
  for await (const lines of file.linesAfter(header.line, progress, unquotedLineEnd(header)))
    yield lines.map((text) => ({
      line: ++line,
      lastLine: line,
      cells: text.split(header.delimiter),
    }));
}

/** mysql does not escape a CR. */
export function unquotedLineEnd({ mayEndInReturn }: Delimiting): RegExp {
  return mayEndInReturn ? /\n/ : LINE_FEED;
}

/** Undoes the backslash escapes that `mysql --batch` and PostgreSQL's COPY write. */
export function unescape(cell: string): Cell {
  if (!hasOnlyEscapes(cell)) return { fault: 'has a backslash that starts no escape' };
  return cell.replace(/\\(.)/g, (_, letter: string) => ESCAPES[letter] ?? '');
}

export function hasOnlyEscapes(cell: string): boolean {
  return !cell.replace(/\\[\\0bfnrtv]/g, '').includes('\\');
}

async function* rejoined(chunks: AsyncIterable<string[]>): AsyncGenerator<string> {
  for await (const lines of chunks)
    yield lines.map((line) => (line === OVERLONG ? `${line}\n` : line)).join('');
}

function lineBreaksIn(cell: string): number {
  return cell.match(/\r{0,2}\n|\r/g)?.length ?? 0;
}
