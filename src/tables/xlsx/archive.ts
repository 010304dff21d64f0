import { Parser } from 'htmlparser2';
import { unescape } from 'node:querystring';
import { crc32 } from 'node:zlib';
import type { Entry, ZipFile } from 'yauzl';
import { OperatorError } from '../../common/base/errors';
import { MIB } from '../../common/base/limits';
import { NO_PROGRESS } from '../source';
import { XmlText } from './xml-text';
import { openZip } from './zip';

/** Real sheets compress about 10 to 1, and a zip bomb about 1,000 to 1. */
const MAX_RATIO = 200;
const ALWAYS_ALLOWED_BYTES = 16 * MIB;
const MAX_PART_BYTES = 2048 * MIB;
const MAX_PARTS = 10_000;
const MAX_DEPTH = 64;
const MAX_TAG_BYTES = MIB;

/** Names come without their namespace prefix. */
export interface XmlHandler {
  open?(name: string, attributes: Record<string, string>): void;
  text?(text: string): void;
  close?(name: string): void;
}

/** The zip file of a workbook. Nothing of it is unpacked to disk, or into memory whole. */
export class Archive {
  private constructor(
    readonly path: string,
    private readonly entries: Map<string, Entry>,
  ) {}

  static async open(path: string): Promise<Archive> {
    const entries = new Map<string, Entry>();
    let zip: ZipFile | undefined;
    try {
      zip = await openZip(path);
      if (zip.entryCount > MAX_PARTS) throw damaged(path);
      for await (const entry of zip.eachEntry())
        entries.set(keyOf(entry.fileNameRaw.toString()), entry);
    } catch {
      throw damaged(path);
    } finally {
      zip?.close();
    }
    return new Archive(path, entries);
  }

  /** Differs between two versions of a file. */
  get checksums(): string {
    return Array.from(this.entries.values(), (entry) => entry.crc32).join();
  }

  has(part: string): boolean {
    return this.entries.has(keyOf(part));
  }

  sizeOf(part: string): number {
    return this.entry(part).uncompressedSize;
  }

  /** Throws if the part is damaged. */
  async check(part: string): Promise<void> {
    await exhaust(this.unpack(part));
  }

  async read(part: string, handler: XmlHandler, maxBytes?: number): Promise<void> {
    this.entry(part, maxBytes);
    await exhaust(this.parse(part, handler));
  }

  /** Feeds the handler, and pauses after each chunk. */
  async *parse(part: string, handler: XmlHandler, progress = NO_PROGRESS): AsyncGenerator<void> {
    let [depth, unreported] = [0, 0];
    const local = (name: string) => name.slice(name.indexOf(':') + 1);
    const parser = new Parser(
      {
        onopentag: (name, attributes) => {
          if (++depth > MAX_DEPTH) throw damaged(this.path);
          unreported = 0;
          handler.open?.(local(name), attributes);
        },
        ontext: (text) => {
          unreported = 0;
          handler.text?.(text);
        },
        onclosetag: (name) => {
          depth -= 1;
          handler.close?.(local(name));
        },
      },
      { xmlMode: true },
    );
    const decoder = new XmlText();
    for await (const chunk of this.unpack(part)) {
      progress.advance(chunk.length);
      if ((unreported += chunk.length) > MAX_TAG_BYTES) throw damaged(this.path);
      parser.write(decoder.decode(chunk));
      yield;
    }
    if (depth !== 0) throw damaged(this.path);
  }

  private entry(part: string, maxBytes = MAX_PART_BYTES): Entry {
    const entry = this.entries.get(keyOf(part));
    if (!entry) throw damaged(this.path);
    const allowed = Math.max(ALWAYS_ALLOWED_BYTES, entry.compressedSize * MAX_RATIO);
    if (entry.uncompressedSize > Math.min(allowed, maxBytes))
      throw new OperatorError(
        `${this.path} is too large when unpacked; split it, or save it as "CSV UTF-8"`,
      );
    return entry;
  }

  /** yauzl stops a part that grows beyond the size that it declared, but checks no sum. */
  private async *unpack(part: string): AsyncGenerator<Buffer> {
    const entry = this.entry(part);
    let zip: ZipFile | undefined;
    let sum = 0;
    try {
      zip = await openZip(this.path);
      for await (const chunk of (await zip.openReadStreamPromise(entry)) as AsyncIterable<Buffer>) {
        sum = crc32(chunk, sum);
        yield chunk;
      }
    } catch {
      throw damaged(this.path);
    } finally {
      zip?.close();
    }
    if (sum !== entry.crc32) throw damaged(this.path);
  }
}

/** Writers differ in the case, the slashes and the escapes of a part's name. */
function keyOf(part: string): string {
  return unescape(part).replaceAll('\\', '/').replace(/^\//, '').toLowerCase();
}

async function exhaust(steps: AsyncGenerator): Promise<void> {
  while (!(await steps.next()).done);
}

export function damaged(path: string): OperatorError {
  return new OperatorError(
    `${path} is not a whole .xlsx workbook; save it again as .xlsx, or as "CSV UTF-8"`,
  );
}
