import { OperatorError } from '../../common/base/errors';
import type { Progress } from '../../common/base/progress';
import { WorkerChannel } from '../../common/scheduling/worker-channel';
import type { SheetPlace, SheetRow } from './sheet';
import type { Reply } from './sheet-thread';

/** Enough that the next batch of an import need not wait. */
const CHUNKS_AHEAD = 8;

/** Leaves a large sheet's XML to another core. */
export async function* readSheetOnThread(
  place: SheetPlace,
  progress: Progress,
): AsyncGenerator<SheetRow[]> {
  const failure = (code = 'its thread ended') =>
    new OperatorError(`${place.path} could not be read to its end (${code})`);
  const thread = new WorkerChannel<'next', Reply>({
    script: 'tables/xlsx/sheet-thread',
    data: place,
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
