import type { Cells } from './user-columns';

// A template often has a row below its header that says what to enter, or gives an example.

const HINT =
  /^[\s(（[【*]*(必填|[选選]填|示例|[样樣]例|例如|例[:：]|如[:：]|[请請][输輸填]|e\.g\.|(example|sample)\s*[:)]|(required|optional|mandatory)\s*($|[,;:(-]\s|[()]))/i;

/** No ID number has so few digits beside a word, in whatever language the hint is. */
const MAX_DIGITS_IN_HINT = 4;
const WORD = /\p{Lo}|(^|\s)\p{L}\p{Ll}{2,}($|[\s.:(])/u;

export function readsLikeHints({ username, name, idcard }: Cells): boolean {
  if ([username, name, idcard].some((cell) => HINT.test(cell))) return true;
  return WORD.test(idcard) && idcard.replace(/\P{Nd}/gu, '').length <= MAX_DIGITS_IN_HINT;
}
