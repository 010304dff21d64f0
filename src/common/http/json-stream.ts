import { StreamableFile } from '@nestjs/common';
import { Readable } from 'node:stream';
import { KIB } from '../base/limits';
import { nextTurn } from '../scheduling/next-turn';

const PIECE_CHARACTERS = 128 * KIB;

/** Writes `answer` a piece at a time, as fast as the caller reads. Its long list `name` comes last. */
export function streamJson<Name extends string>(
  answer: Record<NoInfer<Name>, object[]>,
  name: Name,
): StreamableFile {
  const { [name]: list, ...rest } = answer;
  async function* pieces(): AsyncGenerator<Buffer> {
    let piece = JSON.stringify({ ...rest, [name]: [] }).slice(0, -']}'.length);
    for (const [index, item] of list.entries()) {
      piece += (index > 0 ? ',' : '') + JSON.stringify(item);
      if (piece.length < PIECE_CHARACTERS) continue;
      const bytes = Buffer.from(piece);
      piece = '';
      yield bytes;
      await nextTurn();
    }
    yield Buffer.from(`${piece}]}`);
  }
  const stream = Readable.from(pieces(), { objectMode: false });
  return new StreamableFile(stream, { type: 'application/json; charset=utf-8' });
}
