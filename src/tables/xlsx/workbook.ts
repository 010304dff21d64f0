import { OperatorError } from '../../common/base/errors';
import { MIB } from '../../common/base/limits';
import type { Progress } from '../../common/base/progress';
import { WorkerChannel } from '../../common/scheduling/worker-channel';
import { type Columns, faultsOfLaterHeader, ignoredBy } from '../header';
import { OVERLONG } from '../lines';
import { type Cell, type Layout, type Source, type SourceRow, TOO_LONG } from '../source';
import { openBook } from './book';
import { readSheetOfFile, type SheetLocation, type SheetRow } from './sheet';
import { chooseSheet } from './sheet-choice';
import type { Reply } from './sheet-thread';

const WORTH_A_THREAD_BYTES = MIB;
/** Enough that the next batch of an import need not wait. */
const CHUNKS_AHEAD = 8;

const HIDDEN = 'the row is hidden or filtered out';

export async function openWorkbook<Name extends string>(
  path: string,
  columns: Columns<Name>,
  layout: Layout,
): Promise<Source<Name>> {
  const { sheet, header, warnings, omission, bytes, checksums } = await inspect(
    path,
    columns,
    layout,
  );
  const read = bytes < WORTH_A_THREAD_BYTES ? readSheetOfFile : readSheetOnThread;

  function toRows({ line, isHidden, cells }: SheetRow): SourceRow<Name>[] {
    const isBlank = cells.every((cell) => typeof cell === 'string' && !cell.trim());
    if (line <= header.line || isBlank) return [];
    const asHeader = faultsOfLaterHeader({ line, cells }, header, columns);
    if (asHeader) return asHeader;
    if (isHidden && layout.skipHidden)
      return [{ line, fault: `${HIDDEN}, and is left out`, isRequested: true }];
    if (cells.includes(OVERLONG)) return [{ line, fault: TOO_LONG }];
    const cellOf = (name: Name): Cell => cells[header.positions.get(name) ?? -1] ?? '';
    if (!isHidden) return [{ line, cellOf }];
    return [{ line, cellOf, warning: `${HIDDEN}, but is read; --skip-hidden leaves it out` }];
  }

  return {
    description: [`a workbook, from the sheet ${JSON.stringify(sheet.name)}`, ...warnings].join(
      '.\nWarning: ',
    ),
    omission,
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
    const chosen = await chooseSheet(book, columns, layout);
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
