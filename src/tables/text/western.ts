import iconv from 'iconv-lite';
import { confidenceIn } from './detector';
import { isSpeltAs } from './spelling';

export const WESTERN = 'windows-1252';

const WINDOWS_LATIN_PAGES = ['windows-1250', 'windows-1254', 'windows-1257'];
/** These have many letters where Windows-1252 has punctuation. */
const MAC_AND_DOS_PAGES = ['macintosh', 'cp850', 'cp852'];

const MAX_WORDS_SCORED = 40;

export interface Alternatives {
  /** The text is as believable in these as in Windows-1252, or more so. */
  likely: string[];
  /** It is less believable in these, but no word rules them out. */
  possible: string[];
}

export function alternativesToWindows1252(words: Buffer[], lines: Buffer[]): Alternatives {
  const alternatives: Alternatives = { likely: [], possible: [] };
  for (const alternative of WINDOWS_LATIN_PAGES) {
    const likelihood = likelihoodOf(alternative, words);
    if (likelihood) alternatives[likelihood].push(alternative);
  }
  const names = namesIn(lines);
  for (const alternative of MAC_AND_DOS_PAGES) {
    const { forWestern, forAlternative } = countSpellings(alternative, names);
    if (forAlternative > forWestern) alternatives.likely.push(alternative);
  }
  return alternatives;
}

function likelihoodOf(alternative: string, words: Buffer[]): keyof Alternatives | undefined {
  const { forWestern, forAlternative, inBoth } = countSpellings(alternative, words);
  if (forWestern + forAlternative > 0)
    return forAlternative > forWestern / 10 ? 'likely' : undefined;
  if (inBoth.length === 0) return undefined;
  // Turkish reads as flawless Icelandic, and is far more common.
  if (alternative === 'windows-1254') return 'likely';
  // José reads alike in all of them, but is no Baltic name.
  if (words.some((word) => isSpeltAs(word, WESTERN) && !isSpeltAs(word, alternative)))
    return 'possible';
  const score = (encoding: string) =>
    inBoth.slice(0, MAX_WORDS_SCORED).reduce((sum, word) => sum + confidenceIn(encoding, word), 0);
  return score(alternative) >= score(WESTERN) ? 'likely' : 'possible';
}

/** Among the words that the two decode differently: those plausible in only one, and in both. */
function countSpellings(alternative: string, words: Buffer[]) {
  const differing = words.filter((word) => read(word, alternative) !== read(word, WESTERN));
  const western = differing.filter((word) => isSpeltAs(word, WESTERN));
  const inBoth = western.filter((word) => isSpeltAs(word, alternative));
  const inAlternative = differing.filter((word) => isSpeltAs(word, alternative)).length;
  return {
    forWestern: western.length - inBoth.length,
    forAlternative: inAlternative - inBoth.length,
    inBoth,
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
