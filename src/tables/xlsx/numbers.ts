import { format, isDateFormat } from 'numfmt';
import { MIB } from '../../common/base/limits';
import type { Cell } from '../source';
import type { Archive } from './archive';

/** Excel keeps 15 digits of a number. */
const FIRST_INEXACT = 1e15;
const IN_FULL = new Intl.NumberFormat('en', { useGrouping: false, maximumSignificantDigits: 15 });
const MAX_STYLES_BYTES = 64 * MIB;
/** Excel's own limit. */
const MAX_PATTERN_LENGTH = 255;

const BUILT_IN: Record<number, string> = {
  1: '0',
  2: '0.00',
  3: '#,##0',
  4: '#,##0.00',
  9: '0%',
  10: '0.00%',
  12: '# ?/?',
  13: '# ??/??',
};
const BUILT_IN_DATES = [
  [14, 22],
  [27, 36],
  [45, 47],
  [50, 58],
  [71, 81],
] as const;

/** The number format of each cell style. */
export async function readNumberFormats(archive: Archive, part?: string): Promise<string[]> {
  const [custom, ids] = [new Map<number, string>(), [] as number[]];
  let section = '';
  const open = (name: string, { numFmtId, formatCode = '' }: Record<string, string>) => {
    if (['numFmts', 'cellStyleXfs', 'cellXfs', 'dxfs'].includes(name)) section = name;
    if (name === 'numFmt' && section === 'numFmts') custom.set(Number(numFmtId), formatCode);
    if (name === 'xf' && section === 'cellXfs') ids.push(Number(numFmtId));
  };
  if (part) await archive.read(part, { open }, MAX_STYLES_BYTES);
  const isDate = (id: number) => BUILT_IN_DATES.some(([from, to]) => id >= from && id <= to);
  return ids.map((id) => custom.get(id) ?? BUILT_IN[id] ?? (isDate(id) ? 'yyyy-mm-dd' : ''));
}

export const IS_A_DATE = {
  fault: 'was turned into a date by Excel; format the column as text and enter it again',
};

const UNREADABLE = { fault: 'has a number format that cannot be read; format the column as text' };
const ALTERED = {
  fault: 'is a number that its format shows as something else; enter it again as text',
};

/** The stored digits, with the zeros that the format pads them with. */
export function showNumber(stored: string, pattern = ''): Cell {
  const number = Number(stored);
  if (!Number.isFinite(number)) return { fault: 'is not a number, though the workbook says so' };
  if (Math.abs(number) >= FIRST_INEXACT)
    return {
      fault:
        'was damaged by Excel, which keeps only 15 digits of a number; format the column as text and enter it again',
    };
  const digits = Number.isInteger(number) ? String(number) : IN_FULL.format(number);
  if (pattern.length > MAX_PATTERN_LENGTH) return UNREADABLE;
  if (/^(General|@|)$|E[+-]/i.test(pattern)) return digits;
  try {
    if (isDateFormat(pattern)) return IS_A_DATE;
    const isDecorative =
      Number.isInteger(number) &&
      /#,#|^[#0]\.0+(?![0.\\-])/.test(pattern) &&
      !pattern.includes('%');
    if (isDecorative) return digits;
    const shown = format(pattern, number, { nbsp: false }).trim();
    return /\d/.test(shown) ? judgeShown(shown, number) : digits;
  } catch {
    return UNREADABLE;
  }
}

/** Where the two differ by more than zeros, nobody can tell which of them the author meant. */
function judgeShown(shown: string, number: number): Cell {
  if (/^-?[\d.]+$/.test(shown) && Number(shown) === number) return shown;
  const hasAllDigits = Number(shown.replace(/\D/g, '')) === number;
  const isMasked = /[*#?•●]|xx/i.test(shown);
  return hasAllDigits && !isMasked ? { ...ALTERED, formatted: shown } : ALTERED;
}
