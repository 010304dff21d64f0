import iconv from 'iconv-lite';
import { isAscii, isUtf8 } from 'node:buffer';
import { createReadStream } from 'node:fs';
import { OperatorError } from '../../common/base/errors';
import { unicodeFormOf } from '../../common/files/input-file';
import { OVERLONG, splitLines } from '../lines';
import type * as CodePage from './code-page';
import type { Encoding } from './text-file';

// A garbled name, once encrypted, is never noticed. So an encoding is chosen only on evidence.

const SAMPLE_LINES = 5000;

export async function chooseEncoding(
  path: string,
  head: Buffer,
  given?: string,
): Promise<Encoding> {
  const form = unicodeFormOf(head);
  // The file's own mark is better evidence than a flag.
  if (form?.isMarked) return { name: form.encoding };
  if (given === undefined) return form ? { name: form.encoding } : guess(path);
  if (!iconv.encodingExists(given) || /^(hex|base64)$/i.test(given))
    throw new OperatorError(
      '--encoding is not known; try utf-8, gb18030, utf-16le or windows-1252',
    );
  return { name: /^(gbk|gb-?2312|cp936)$/i.test(given) ? 'gb18030' : given };
}

async function guess(path: string): Promise<Encoding> {
  const sample: Buffer[] = [];
  let [isAllUtf8, isSurelyUtf8] = [true, false];
  // All these encodings spell line ends and ASCII alike, so Latin-1 is a lossless way to the lines.
  for await (const lines of splitLines(createReadStream(path, 'latin1')))
    for (const line of lines) {
      const bytes = Buffer.from(line === OVERLONG ? '' : line, 'latin1');
      if (isAscii(bytes)) continue;
      isAllUtf8 &&= isUtf8(bytes);
      isSurelyUtf8 ||= isAllUtf8 && isUnlikelyToBeGbk(bytes.toString());
      if (sample.length < SAMPLE_LINES) sample.push(bytes);
    }
  if (isAllUtf8) {
    if (sample.length === 0 || isSurelyUtf8) return { name: 'utf-8' };
    throw ambiguous(path, 'it is valid both as UTF-8 and as GBK', ['utf-8', 'gb18030']);
  }
  const inUtf8 = sample.filter((bytes) => isUtf8(bytes));
  const isMixed = (bytes: Buffer) => /\p{Script=Han}{2}|[a-z][À-ž][a-z]/u.test(bytes.toString());
  if (inUtf8.length > sample.length * 0.9 || inUtf8.some(isMixed))
    throw ambiguous(path, 'some lines are UTF-8 and some are not', ['utf-8']);
  // eslint-disable-next-line @typescript-eslint/no-require-imports -- large, and seldom needed
  const guessed = (require('./code-page') as typeof CodePage).guessCodePage(sample);
  if (!Array.isArray(guessed)) return guessed;
  throw ambiguous(path, 'it is not UTF-8', guessed);
}

/** Common GBK characters pass for UTF-8 only as two bytes, of which the second is 0xA1 or more. */
function isUnlikelyToBeGbk(line: string): boolean {
  if (/[A-Za-z][À-ɏ]|[À-ɏ][A-Za-z]/.test(line)) return true;
  return Array.from(line, (character) => Buffer.from(character)).some(
    ({ length, 1: second = 0xff }) => length > 2 || second < 0xa1,
  );
}

function ambiguous(path: string, why: string, likely: string[]): OperatorError {
  const hint = likely.length > 0 ? `, most likely ${likely.join(' or ')}` : '';
  return new OperatorError(
    `the encoding of ${path} is ambiguous, as ${why}; name it with --encoding${hint}`,
  );
}
