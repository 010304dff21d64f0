import iconv from 'iconv-lite';
import { unicodeFormOf } from '../../common/files/input-file';

/** Decodes a part chunk by chunk, as XML prescribes and our parser does not. */
export class XmlText {
  private decoder?: ReturnType<typeof iconv.getDecoder>;
  private endedInReturn = false;

  /** Every literal line end becomes a line feed. A CR that is data is written as an escape. */
  decode(chunk: Buffer): string {
    const text = (this.decoder ??= iconv.getDecoder(encodingOf(chunk))).write(chunk);
    const rest = this.endedInReturn && text.startsWith('\n') ? text.slice(1) : text;
    this.endedInReturn = text.endsWith('\r');
    return rest.replace(/\r\n?/g, '\n');
  }
}

function encodingOf(chunk: Buffer): string {
  const head = chunk.subarray(0, 100);
  // .NET declares UTF-16 for text that it then saves as UTF-8, so for Unicode only the bytes count.
  const [, declared = ''] =
    /^<\?xml[^>]*encoding=["'](?!utf|ucs)([\w-]+)/i.exec(head.toString()) ?? [];
  return unicodeFormOf(head)?.encoding ?? (iconv.encodingExists(declared) ? declared : 'utf-8');
}
