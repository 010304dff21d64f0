import iconv from 'iconv-lite';
import { createReadStream } from 'node:fs';
import { sizeOfInput } from '../../common/files/input-file';
import { splitLines } from '../lines';
import { NO_PROGRESS } from '../source';

export interface Encoding {
  name: string;
  /** Less likely ones, which would read a name differently and cannot be ruled out. */
  alternatives?: string[];
}

/** A file whose encoding is settled. */
export class TextFile {
  readonly encoding: string;
  private readonly encodingWarning?: string;

  constructor(
    readonly path: string,
    { name, alternatives = [] }: Encoding,
  ) {
    this.encoding = name;
    if (alternatives.length > 0)
      this.encodingWarning = `its accented letters could also be ${alternatives.join(' or ')}; if so, add --encoding`;
  }

  /** How the file is read, and then a line for each thing that had to be guessed. */
  describe(form: string, ...guesses: string[]): string {
    return [this.encoding + form, this.encodingWarning, ...guesses]
      .filter(Boolean)
      .join('.\nWarning: ');
  }

  decode(bytes: Buffer): string {
    return iconv.decode(bytes, this.encoding);
  }

  async *chunks(progress = NO_PROGRESS): AsyncGenerator<string> {
    progress.expect(sizeOfInput(this.path));
    const decoder = iconv.getDecoder(this.encoding);
    for await (const chunk of createReadStream(this.path) as AsyncIterable<Buffer>) {
      progress.advance(chunk.length);
      yield decoder.write(chunk);
    }
    yield decoder.end() ?? '';
  }

  async *linesAfter(
    skipped: number,
    progress = NO_PROGRESS,
    lineEnd?: RegExp,
  ): AsyncGenerator<string[]> {
    for await (const lines of splitLines(this.chunks(progress), lineEnd)) {
      const kept = lines.slice(skipped);
      skipped -= lines.length - kept.length;
      if (kept.length > 0) yield kept;
    }
  }
}
