import { createReadStream } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { fromRandomAccessReaderPromise, RandomAccessReader, type ZipFile } from 'yauzl';
import { readHead, sizeOfInput } from '../../common/files/input-file';

// Web applications often send a blank line before a download, or the rest of their page after it.
// Other readers look past both. yauzl does not, so it is shown only the bytes between.

const END_RECORD = { signature: 'PK\x05\x06', bytes: 22, commentLengthAt: 20 };
const MAX_TAIL_BYTES = 128 * 1024;

class FileRange extends RandomAccessReader {
  constructor(
    private readonly path: string,
    private readonly offset: number,
  ) {
    super();
  }

  override _readStreamForRange(start: number, end: number) {
    return createReadStream(this.path, { start: this.offset + start, end: this.offset + end - 1 });
  }
}

/** The names of its entries are Buffers, and unchecked: none is ever used as a path. */
export async function openZip(path: string): Promise<ZipFile> {
  const start = Math.max((await readHead(path)).indexOf('PK\x03\x04'), 0);
  const tailStart = Math.max(sizeOfInput(path) - MAX_TAIL_BYTES, 0);
  const tail = await buffer(createReadStream(path, { start: tailStart }));
  const record = tail.lastIndexOf(END_RECORD.signature);
  const commentBytes = tail.readUInt16LE(record + END_RECORD.commentLengthAt);
  const end = tailStart + Math.min(record + END_RECORD.bytes + commentBytes, tail.length);
  const reader = new FileRange(path, start);
  return fromRandomAccessReaderPromise(reader, end - start, { decodeStrings: false });
}
