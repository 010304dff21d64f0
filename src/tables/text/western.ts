import iconv from 'iconv-lite';
import { confidenceIn } from './detector';
import { isSpeltAs } from './spelling';

export const WESTERN = 'windows-1252';

const NEIGHBOURS = ['windows-1250', 'windows-1254', 'windows-1257'];
/** Of the Mac and DOS, which have many letters where Windows has punctuation. */
const FORERUNNERS = ['macintosh', 'cp850', 'cp852'];

const WORDS_ASKED = 40;

export interface Alternatives {
  /** The text is as believable in these as in Windows-1252, or more so. */
  likely: string[];
  /** It is less believable in these, but no word rules them out. */
  possible: string[];
}

export function alternativesToWindows1252(words: Buffer[], lines: Buffer[]): Alternatives {
  const alternatives: Alternatives = { likely: [], possible: [] };
  for (const alternative of NEIGHBOURS) {
    const standing = standingOf(alternative, words);
    if (standing) alternatives[standing].push(alternative);
  }
  const names = namesIn(lines);
  for (const alternative of FORERUNNERS) {
    const { forWestern, forAlternative } = tally(alternative, names);
    if (forAlternative > forWestern) alternatives.likely.push(alternative);
  }
  return alternatives;
}

function standingOf(alternative: string, words: Buffer[]): keyof Alternatives | undefined {
  const { forWestern, forAlternative, open } = tally(alternative, words);
  if (forWestern + forAlternative > 0)
    return forAlternative > forWestern / 10 ? 'likely' : undefined;
  if (open.length === 0) return undefined;
  // Turkish reads as flawless Icelandic, and is far more common.
  if (alternative === 'windows-1254') return 'likely';
  // José reads alike in all of them, but is no Baltic name.
  if (words.some((word) => isSpeltAs(word, WESTERN) && !isSpeltAs(word, alternative)))
    return 'possible';
  const score = (encoding: string) =>
    open.slice(0, WORDS_ASKED).reduce((sum, word) => sum + confidenceIn(encoding, word), 0);
  return score(alternative) >= score(WESTERN) ? 'likely' : 'possible';
}

/** Of the words that the two read differently: how many only one spells rightly, and which both. */
function tally(alternative: string, words: Buffer[]) {
  const differing = words.filter((word) => read(word, alternative) !== read(word, WESTERN));
  const western = differing.filter((word) => isSpeltAs(word, WESTERN));
  const open = western.filter((word) => isSpeltAs(word, alternative));
  const inAlternative = differing.filter((word) => isSpeltAs(word, alternative)).length;
  return {
    forWestern: western.length - open.length,
    forAlternative: inAlternative - open.length,
    open,
  };
}

// A password or a note may have punctuation anywhere.
function namesIn(lines: Buffer[]): Buffer[] {
  const words = new Set(lines.flatMap((line) => line.toString('latin1').split(/[\t ",;|-]/)));
  return [...words]
    .filter((word) => /^(?=.*[\x80-\xff])[A-Z\x85][a-z\x80-\xff]+$/.test(word))
    .map((word) => Buffer.from(word, 'latin1'));
}

export function looksWestern(lines: string[]): boolean {
  const isPlausible = (line: string) =>
    /^[\t -~À-ÖØ-öø-ÿŒœŠšŽž\u00a0’“”–—…€£§°]*$/.test(line) &&
    !/[a-z][À-ÖØ-ÞŒŠŽ]|[^\t -~]{4}/.test(line) &&
    !/(?<![A-Za-zÀ-ÿ])[À-ÿ]{2,}(?![A-Za-zÀ-ÿ])/.test(line);
  return lines.filter(isPlausible).length >= 0.9 * lines.length;
}

function read(word: Buffer, encoding: string): string {
  return iconv.decode(word, encoding);
}
