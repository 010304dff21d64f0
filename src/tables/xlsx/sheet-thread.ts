import { parentPort, workerData } from 'node:worker_threads';
import { errorCodeOf, OperatorError } from '../../common/base/errors';
import { NO_PROGRESS } from '../source';
import { readSheetOfFile, type SheetLocation, type SheetRow } from './sheet';

export type Reply =
  { rows: SheetRow[]; bytes: number } | 'end' | { refusal: string } | { code: string };

const location = workerData as SheetLocation;
let bytes = 0;
const chunks = readSheetOfFile(location, { ...NO_PROGRESS, advance: (more) => (bytes += more) });

async function readChunk(): Promise<Reply> {
  try {
    const next = await chunks.next();
    return next.done ? 'end' : { rows: next.value, bytes };
  } catch (error) {
    // Every failure needs a reply, or the 'end' that follows it would pass for the sheet's.
    return error instanceof OperatorError
      ? { refusal: error.message }
      : { code: errorCodeOf(error) };
  }
}

async function handle(request: 'next' | 'close'): Promise<void> {
  if (request === 'next') return parentPort?.postMessage(await readChunk());
  await chunks.return();
  parentPort?.close();
}

let turn = Promise.resolve();
parentPort?.on('message', (request: 'next' | 'close') => {
  turn = turn.then(() => handle(request));
});
