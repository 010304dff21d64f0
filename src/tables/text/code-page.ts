import iconv from 'iconv-lite';
import { isAscii } from 'node:buffer';
import { rankEncodings } from './detector';
import type { Encoding } from './text-file';
import { looksWestern, alternativesToWindows1252, WESTERN } from './western';

const CHINESE = 'gb18030';

/** Frequent surnames; for Chinese, also the first characters of the usual headers. */
const SURNAMES: Record<string, string> = {
  [CHINESE]:
    '王李张刘陈杨黄赵吴周徐孙马朱胡郭何高林罗郑梁谢宋唐许韩冯邓曹彭曾肖田董袁潘于蒋蔡余杜叶程苏魏吕丁任沈' +
    '姚卢姜崔钟谭陆汪范金石廖贾夏韦付方白邹孟熊秦邱江尹薛闫段雷侯龙史陶黎贺顾毛郝龚邵万钱严覃武戴莫孔向汤' +
    '欧司阿用姓身密',
  big5: '陳林黃張李王吳劉蔡楊許鄭謝洪郭邱曾廖賴徐周葉蘇莊呂江何蕭羅高梁',
  'euc-kr': '김이박최정강조윤장임한오서신권황안송류전홍고문양손배백허유남주',
};

const MAX_WORDS = 2000;
const MAX_SUGGESTIONS = 4;
/** The detector was trained on prose, so on names it is trusted only above these thresholds. */
const DETECTOR_MINIMUM = { words: 10, lead: 2.5, confidence: 0.03 };

/** The encoding of lines that are not UTF-8 if the evidence is clear, and else the likely ones. */
export function guessCodePage(lines: Buffer[]): Encoding | string[] {
  const read = (encoding: string) => lines.map((bytes) => iconv.decode(bytes, encoding));
  const words = wordsOf(lines);
  const ranked = rankEncodings(Buffer.concat(words.flatMap((word) => [word, Buffer.from(' ')])));
  const [best, second] = ranked;
  const named = Object.keys(SURNAMES).filter((encoding) => hasSurnames(read(encoding), encoding));
  const [isChinese, isWestern] = [named.includes(CHINESE), looksWestern(read(WESTERN))];
  const { likely: alternatives, possible } = alternativesToWindows1252(words, lines);
  if (isWestern && !isChinese && alternatives.length === 0)
    return { name: WESTERN, alternatives: possible };
  const prefersAnother = named.some(
    (encoding) => encoding !== CHINESE && encoding === best?.encoding,
  );
  if (isChinese && !isWestern && !prefersAnother) return { name: CHINESE };
  const needed = Math.max(
    DETECTOR_MINIMUM.confidence,
    DETECTOR_MINIMUM.lead * (second?.confidence ?? 0),
  );
  if (
    best &&
    best.encoding !== WESTERN &&
    best.confidence >= needed &&
    words.length >= DETECTOR_MINIMUM.words
  )
    return { name: best.encoding };
  const legible = ranked.map(({ encoding }) => encoding);
  const likely = new Set([
    ...named,
    ...legible.filter((encoding) => alternatives.includes(encoding)),
    ...(isWestern ? [WESTERN] : []),
    ...legible,
  ]);
  return [...likely].slice(0, MAX_SUGGESTIONS);
}

// Split only at bytes that are never the second half of a character.
function wordsOf(lines: Buffer[]): Buffer[] {
  const words = new Set(
    lines.flatMap((line) => line.toString('latin1').split(/[\t -/:-?]|(?<![\x80-\xff])[|\d]/)),
  );
  return Array.from(words, (word) => Buffer.from(word, 'latin1'))
    .filter((word) => !isAscii(word))
    .slice(0, MAX_WORDS);
}

// East Asian and Cyrillic text often decodes in another's encoding too, but not into surnames.
function hasSurnames(lines: string[], encoding: string): boolean {
  const surname = new RegExp(`(?<![\\p{L}\\p{N}])[${SURNAMES[encoding]}](?![A-Za-z])`, 'u');
  const named = lines.filter((line) => surname.test(line));
  return !lines.some((line) => line.includes('\uFFFD')) && named.length >= lines.length / 2;
}
