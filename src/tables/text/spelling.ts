import iconv from 'iconv-lite';

// The code pages for Latin letters all decode each other's text, into other letters: Dvořák reads
// as Dvoøák. But a word is in one language, and Dvoøák has letters of two.

const WESTERN_ALPHABETS = [
  'àâçéèêëîïôœùûüÿ',
  'áéíñóúü',
  'àçèéíïòóúü',
  'àèéìòù',
  'áàâãçéêíóôõú',
  'æøåéöü',
  'åäöõüßéšž',
  'áðéíóúýþæö',
];

const CENTRAL_ALPHABETS = [
  'áčďéěíňóřšťúůýž',
  'áäčďéíľňóôšťúýž',
  'ąćęłńóśźż',
  'čćđšž',
  'áéíóöőúüű',
  'ăâîşţ',
];

const ALPHABETS: Record<string, string[]> = {
  'windows-1252': WESTERN_ALPHABETS,
  macintosh: WESTERN_ALPHABETS,
  cp850: WESTERN_ALPHABETS,
  'windows-1250': CENTRAL_ALPHABETS,
  cp852: CENTRAL_ALPHABETS,
  'windows-1254': ['âçğıîöşûü'],
  // Lithuanian has į and ų too, but hardly in a name.
  'windows-1257': ['āčēģīķļņšūž', 'ąčęėšūž', 'äöõüšž'],
};

/** Letters of the right alphabet, in places where its languages never have them. */
const MISPLACED = [
  // What Central European and Turkish names become in Windows-1252.
  /ñ(?![aeiouáéíóú])|è[aeouí]|aè|oè.|iè$|[aeiouy][æøœ]|[ìù][a-z]|ã(?![aeios]|$)|õ$|^ð|þ$/,
  // What Baltic ones become: Kæstutis, Jânis, Âbola, Eglë, Rûta; Antoòina, Zaíe, Kïava.
  /[âæîû].*[aiuy]s$|[âîû].*[^aeiout]s$|^â(?![mn]|ge)|(?<![aeiouy]|ont)ë$/,
  /(?<![aeo]|br)û(?!(re?s?)?$)|[aeo]ò|ò[aeiu]|(^|[aeiou])í[ei]|(?<![aeou])ï/,
  // What those from a Mac or DOS become: L—pez, Mar’a, …berg; Bjšrn, Strauá, Kamiäski.
  /[a-z][–—“”\u00a0](?!v[ao]n$|d[aeiu]$)[a-z]|[a-z]’(n|gu|[rc]i|rez|[ao][sz]?$)|^…[^aeiou]/,
  /(?<![aeiou][lnr])(?<=[^aeiou])š[^aeiou]|(ei|ie|au)á|[aeio]ä(sk|cz)|ov\u00a0$/,
  // What Western names become in the others: Muńoz, Hélčne, Sřren, Kjęr, Niccolň, Joăo; Marķa.
  /ń[aeiouáéíóú]|č([^aeiouk]{1,2}es?|que|s)$|čr[io]|ř[jlry]|[jlnrs]ř|ę(r|s*$)|^ğ|[ăő][eo]/,
  /[^aeiouyáéíýr][ňņ](?![aeiouáāēī])|^puň|ć[rst]|[aeo][ďļ][cdlmst]|[^aeiouäöü]ß/,
  /[aeiou][ėī]|ą([aeiou]|$)|ē[aou]|ķ(?![eiēī])|^[^aeiousš]ķ/,
];

export function isSpeltAs(word: Buffer, encoding: string): boolean {
  const text = iconv.decode(word, encoding);
  // A capital amid small letters, as in JosŽ or LŽon.
  if (/\p{Ll}[^\P{Lu}A-Z]|[A-Z][ŠŽ][a-z]/u.test(text)) return false;
  return text
    .split(/(?<=[’“–—\u00a0])(?=\p{Lu})/u)
    .every((part) => fitsAlphabet(part.replaceAll('İ', 'ı').toLowerCase(), encoding));
}

function fitsAlphabet(lower: string, encoding: string): boolean {
  const special = Array.from(lower.replace(/[a-z’“”–—…\u00a0]/g, ''));
  const fits = (alphabet: string) => special.every((letter) => alphabet.includes(letter));
  return (
    !MISPLACED.some((pattern) => pattern.test(lower)) && (ALPHABETS[encoding] ?? []).some(fits)
  );
}
