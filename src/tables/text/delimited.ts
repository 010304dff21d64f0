import { parse } from 'csv-parse/sync';
import { OperatorError } from '../../common/base/errors';
import type { Progress } from '../../common/base/progress';
import { readHead } from '../../common/files/input-file';
import {
  type Columns,
  faultsOfLaterHeader,
  findHeader,
  givenHeader,
  type Header,
  ignoredBy,
  MAX_LINES_ABOVE_HEADER,
} from '../header';
import { OVERLONG } from '../lines';
import {
  type Cell,
  firstOf,
  type Layout,
  NO_PROGRESS,
  type Source,
  type SourceRow,
  TOO_LONG,
} from '../source';
import { type Dialect, detectDialect, isNullMark } from './dialect';
import { detectFormulas, unwrapFormula } from './formulas';
import { type Delimiting, type LineRecord, readCsv, readUnquoted, unescape } from './records';
import type { TextFile } from './text-file';

const DELIMITERS = [',', ';', '\t', '|'];

const DESCRIPTIONS = {
  csv: '',
  mysql: ', in the format of mysql --batch',
  psql: ", in the text format of PostgreSQL's COPY",
  raw: ', without quotes or escapes',
};

/** A line per row, with a separator between the cells. */
export async function openDelimited<Name extends string>(
  file: TextFile,
  columns: Columns<Name>,
  layout: Layout,
): Promise<Source<Name>> {
  const top = await firstOf(file.linesAfter(0), MAX_LINES_ABOVE_HEADER);
  const header = readHeader(top, columns, layout);
  const names = [...header.positions.keys()];
  const secrets = names.filter((name) => columns.secrets?.includes(name));
  const endsInSecret = secrets.some(
    (name) => header.positions.get(name) === header.cells.length - 1,
  );
  header.mayEndInReturn = endsInSecret && (await hasBareLineFeeds(file, header));
  const given = layout.format as Dialect['format'] | undefined;
  const dialect: Dialect = given ? { format: given } : await detectDialect(file, header, columns);
  const { format, warning } = dialect;
  if (format === 'psql') header.mayEndInReturn = false;

  function readCell(
    name: Name,
    cell: string,
    line: number,
    lastLine: number,
    isVerbatim: boolean,
  ): Cell {
    if (isNullMark(cell, dialect, columns.mayReadNull?.includes(name))) return '';
    if (format !== 'csv') return format === 'raw' ? cell : unescape(cell);
    if (lastLine > line && /[\r\n]/.test(cell.trim()))
      return { fault: `runs on to line ${lastLine}; check its quotes` };
    const text = header.isPadded ? cell.trim() : cell;
    return isVerbatim ? text : unwrapFormula(text);
  }

  function toRows(record: LineRecord, verbatim: Name[]): SourceRow<Name>[] {
    if ('fault' in record) return [record];
    const { line, cells, lastLine } = record;
    if (cells.every(isBlank)) return [];
    const asHeader = faultsOfLaterHeader(record, header, columns);
    if (asHeader) return asHeader;
    if (cells.includes(OVERLONG)) return [{ line, fault: TOO_LONG }];
    if (!cells.slice(header.cells.length).every(isBlank))
      return [
        {
          line,
          fault: 'the row has more cells than the header; quote a value that holds the separator',
        },
      ];
    if ((format === 'mysql' || format === 'psql') && cells.length < header.cells.length)
      return [{ line, fault: 'the row has fewer cells than the header' }];
    const cellOf = (name: Name) =>
      readCell(
        name,
        cells[header.positions.get(name) ?? -1] ?? '',
        line,
        lastLine,
        verbatim.includes(name),
      );
    return [{ line, cellOf }];
  }

  async function* rows(progress: Progress, verbatim: Name[]) {
    const read = format === 'csv' ? readCsv : readUnquoted;
    for await (const records of read(file, header, progress))
      yield records.flatMap((record) => toRows(record, verbatim));
  }

  const others = names.filter((name) => !secrets.includes(name));
  const { kept, warnings } =
    format === 'csv' && !layout.formulas
      ? await detectFormulas(file, rows(NO_PROGRESS, names), secrets, others)
      : { kept: layout.formulas === 'keep' ? secrets : [], warnings: [] };
  if (warning) warnings.push(warning);

  return {
    description: file.describe(DESCRIPTIONS[format], ...warnings),
    encoding: file.encoding,
    ignoredColumns: ignoredBy(header),
    has: (name) => header.positions.has(name),
    rows: (progress) => rows(progress, kept),
  };
}

/** Where lines end in LF alone, a CR before one may be data. */
async function hasBareLineFeeds(file: TextFile, { line }: Delimiting): Promise<boolean> {
  const lines = file.decode(await readHead(file.path)).split('\n');
  return lines.slice(Math.max(line - 1, 0), -1).some((text) => /[^\r]$/.test(text));
}

function readHeader<Name extends string>(
  top: string[],
  columns: Columns<Name>,
  { columns: given, format }: Layout,
): Header<Name> & Delimiting {
  const delimiters = format === 'mysql' || format === 'psql' ? ['\t'] : DELIMITERS;
  const candidates = top.flatMap((text, index) =>
    delimiters.map((delimiter) => {
      const cells = splitCells(text, delimiter);
      const isPadded = cells
        .slice(1)
        .every((cell, at) => /^ |^$/.test(cell) || cells[at]?.endsWith(' '));
      return { line: index + 1, cells, delimiter, isPadded, isQuoted: text.startsWith('"') };
    }),
  );
  if (!given) return findHeader(candidates, columns);
  const header = givenHeader(given, columns);
  const fitting = candidates.filter(({ cells }) => cells.length === given.length);
  const votes = (delimiter: string) => fitting.filter((one) => one.delimiter === delimiter).length;
  // A tab is the least likely of them to be part of a value.
  const [delimiter = ''] = ['\t', ...delimiters].sort((a, b) => votes(b) - votes(a));
  if (votes(delimiter) === 0)
    throw new OperatorError(
      `no line has the ${given.length} cells that --columns names; name every column, with - for one to ignore`,
    );
  const isPadded = fitting.every((one) => one.delimiter !== delimiter || one.isPadded);
  return { ...header, delimiter, isPadded, isQuoted: false };
}

function splitCells(line: string, delimiter: string): string[] {
  try {
    return parse(line, { delimiter, relax_quotes: true })[0] ?? [];
  } catch {
    return line.split(delimiter);
  }
}

// U+001A is how old Windows programs end a file, and \. how PostgreSQL ends its data.
function isBlank(cell: string): boolean {
  return cell.trim() === '' || cell === '\u001a' || cell === '\\.';
}
