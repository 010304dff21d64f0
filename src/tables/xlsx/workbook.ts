import { OperatorError } from '../../common/base/errors';
import { MIB } from '../../common/base/limits';
import type { Progress } from '../../common/base/progress';
import { WorkerChannel } from '../../common/scheduling/worker-channel';
import {
  type Columns,
  findHeader,
  givenHeader,
  type Header,
  ignoredBy,
  MAX_LINES_ABOVE_HEADER,
  NoHeader,
  repeatsHeader,
} from '../header';
import { OVERLONG } from '../lines';
import { type Cell, firstOf, type Layout, type Source, type SourceRow, TOO_LONG } from '../source';
import { type Book, openBook, type Sheet } from './book';
import { readSheet, readSheetOfFile, type SheetLocation, type SheetRow } from './sheet';
import type { Reply } from './sheet-thread';

const WORTH_A_THREAD_BYTES = MIB;
/** Enough that the next batch of an import need not wait. */
const CHUNKS_AHEAD = 8;

export async function openWorkbook<Name extends string>(
  path: string,
  columns: Columns<Name>,
  layout: Layout,
): Promise<Source<Name>> {
  const { sheet, header, bytes, checksums } = await inspect(path, columns, layout);
  const read = bytes < WORTH_A_THREAD_BYTES ? readSheetOfFile : readSheetOnThread;

  function toRows({ line, cells }: SheetRow): SourceRow<Name>[] {
    const isBlank = cells.every((cell) => typeof cell === 'string' && !cell.trim());
    if (line <= header.line || isBlank || repeatsHeader(cells, header, columns)) return [];
    if (cells.includes(OVERLONG)) return [{ line, fault: TOO_LONG }];
    return [{ line, cellOf: (name): Cell => cells[header.positions.get(name) ?? -1] ?? '' }];
  }

  return {
    description: `a workbook, from the sheet ${JSON.stringify(sheet.name)}`,
    encoding: 'utf-8',
    ignoredColumns: ignoredBy(header),
    has: (name) => header.positions.has(name),
    async *rows(progress) {
      progress.expect(bytes);
      for await (const rows of read({ path, checksums, part: sheet.part }, progress))
        yield rows.flatMap(toRows);
    },
  };
}

/** Also reads what the sheet needs to its end, so that damage shows before anything is imported. */
async function inspect<Name extends string>(path: string, columns: Columns<Name>, layout: Layout) {
  const book = await openBook(path);
  try {
    await book.strings.check();
    const chosen = await chooseSheet(book, named(book.sheets, layout.sheet), columns, layout);
    await book.archive.check(chosen.sheet.part);
    return {
      ...chosen,
      bytes: book.archive.sizeOf(chosen.sheet.part),
      checksums: book.archive.checksums,
    };
  } finally {
    await book.strings.close();
  }
}

/** The sheet of --sheet, by its name or else its number; without the flag, those that show. */
function named(sheets: Sheet[], given: string | undefined): Sheet[] {
  if (given === undefined) return sheets.filter(({ isHidden }) => !isHidden);
  const sheet =
    sheets.find(({ name }) => name.toLowerCase() === given.toLowerCase()) ??
    sheets[Number(given) - 1];
  if (!sheet) throw new OperatorError(`--sheet names no sheet; there are ${namesOf(sheets)}`);
  return [sheet];
}

async function chooseSheet<Name extends string>(
  book: Book,
  sheets: Sheet[],
  columns: Columns<Name>,
  layout: Layout,
): Promise<{ sheet: Sheet; header: Header<Name> }> {
  const [fitting, failures] = [[] as { sheet: Sheet; header: Header<Name> }[], [] as Error[]];
  for (const sheet of sheets) {
    const top = await firstOf(readSheet(book, sheet.part), MAX_LINES_ABOVE_HEADER);
    if (top.length === 0) continue;
    const candidates = top.map(({ line, cells }) => ({
      line,
      cells: Array.from(cells, (cell) => (typeof cell === 'string' ? cell : '')),
    }));
    try {
      const given = layout.columns && givenHeader(layout.columns, columns);
      fitting.push({ sheet, header: given ?? findHeader(candidates, columns) });
    } catch (error) {
      if (!(error instanceof NoHeader)) throw error;
      failures.push(error);
    }
  }
  const [only, another] = fitting;
  if (another)
    throw new OperatorError(
      `the sheets ${namesOf(fitting.map(({ sheet }) => sheet))} all have rows to import; choose one with --sheet`,
    );
  if (only) return only;
  throw failures[0] ?? new OperatorError(`${book.archive.path} is empty`);
}

function namesOf(sheets: Sheet[]): string {
  return sheets.map(({ name }) => JSON.stringify(name)).join(', ');
}

/** Parses a large sheet's XML on another thread. */
async function* readSheetOnThread(
  location: SheetLocation,
  progress: Progress,
): AsyncGenerator<SheetRow[]> {
  const failure = (code = 'its thread ended') =>
    new OperatorError(`${location.path} could not be read to its end (${code})`);
  const thread = new WorkerChannel<'next', Reply>({
    script: 'tables/xlsx/sheet-thread',
    data: location,
    youngHeapMib: 4,
    failure,
  });
  // A failure is thrown when its turn comes.
  const ask = () => thread.request('next').catch((error: Error) => error);
  const asked = Array.from({ length: CHUNKS_AHEAD }, ask);
  let bytesRead = 0;
  try {
    for (let reply; (reply = await asked.shift()) && reply !== 'end';) {
      if (reply instanceof Error) throw reply;
      if ('refusal' in reply) throw new OperatorError(reply.refusal);
      if ('code' in reply) throw failure(reply.code);
      asked.push(ask());
      progress.advance(reply.bytes - bytesRead);
      bytesRead = reply.bytes;
      yield reply.rows;
    }
  } finally {
    await thread.close();
  }
}
