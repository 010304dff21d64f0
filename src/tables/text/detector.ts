import iconv from 'iconv-lite';
import { detectAll } from 'jschardet';

export interface Guess {
  encoding: string;
  confidence: number;
}

/** Each by the name that --encoding takes, and by the detector's. Ties go to the earlier one. */
const CANDIDATES = new Map([
  ['windows-1252', 'Windows-1252'],
  ['gb18030', 'GB18030'],
  ['big5', 'Big5'],
  ['shift_jis', 'CP932'],
  ['euc-kr', 'CP949'],
  ['euc-jp', 'EUC-JP'],
  ['windows-1250', 'Windows-1250'],
  ['windows-1251', 'Windows-1251'],
  ['windows-1253', 'Windows-1253'],
  ['windows-1254', 'Windows-1254'],
  ['windows-1255', 'Windows-1255'],
  ['windows-1256', 'Windows-1256'],
  ['windows-1257', 'Windows-1257'],
  ['windows-874', 'CP874'],
  ['iso-8859-2', 'ISO-8859-2'],
  ['koi8-r', 'KOI8-R'],
  ['macintosh', 'MacRoman'],
  ['cp850', 'cp850'],
  ['cp852', 'cp852'],
  ['cp866', 'IBM866'],
]);

export function confidenceIn(encoding: string, bytes: Buffer): number {
  const wanted = CANDIDATES.get(encoding) ?? '';
  // The detector prints a warning if it may not fall back on Windows-1252.
  const detectEncodings = [wanted, 'cp850', 'Windows-1252'];
  const guesses = detectAll(bytes, { minimumThreshold: 0, detectEncodings });
  return guesses.find((guess) => guess.encoding === wanted)?.confidence ?? 0;
}

/** The likeliest first. Of encodings that give the same text, only one is listed. */
export function rankEncodings(bytes: Buffer): Guess[] {
  const detectEncodings = [...CANDIDATES.values()];
  const guesses = detectAll(bytes, { minimumThreshold: 0, detectEncodings });
  const byText = new Map<string, Guess>();
  for (const [encoding, name] of CANDIDATES) {
    const text = iconv.decode(bytes, encoding);
    const confidence = guesses.find((guess) => guess.encoding === name)?.confidence ?? 0;
    if (!byText.has(text) && isLegible(text)) byText.set(text, { encoding, confidence });
  }
  return [...byText.values()].sort((a, b) => b.confidence - a.confidence);
}

/** Wrong encodings give undefined characters, and foreign letters within Latin words. */
function isLegible(text: string): boolean {
  const words = text.split(' ');
  const garbled = words.filter((word) =>
    /[a-z][^\p{Script=Latin}\P{L}]+[a-z]|\p{Ll}[^\P{Lu}A-Z]|\p{L}[\p{So}\p{Sm}\p{No}]\p{L}/u.test(
      word,
    ),
  );
  return !/[\uFFFD\x80-\x9f]/.test(text) && garbled.length <= words.length / 4;
}
