import { OperatorError } from '../../common/base/errors';
import { NO_PROGRESS, type SourceRow } from '../source';
import type { TextFile } from './text-file';

// ="0123" is how people keep Excel from reading text as a number. But a password may be just that.

export interface Formulas<Name> {
  /** The columns whose cells stay as they are written. */
  kept: Name[];
  warnings: string[];
}

/** How a secret column is written. */
interface Usage {
  line: number;
  formulas: number;
  /** Of those, the ones around a number, and around one that Excel would damage. */
  numbers: number;
  fragile: number;
  hasBare: boolean;
}

const FORMULA = /^="(.*)"$/;

export function unwrapFormula(cell: string): string {
  return FORMULA.exec(cell)?.[1]?.replaceAll('""', '"') ?? cell;
}

/** Judges each secret column by how the whole file uses formulas. */
export async function detectFormulas<Name extends string>(
  file: TextFile,
  rows: AsyncIterable<SourceRow<Name>[]>,
  secrets: Name[],
  others: Name[],
): Promise<Formulas<Name>> {
  const found: Formulas<Name> = { kept: [], warnings: [] };
  if (secrets.length === 0 || !(await mentionsFormula(file))) return found;
  const usages = await gatherUsages(rows, [...secrets, ...others]);
  const formulasIn = (name: Name) => (usages.get(name)?.formulas ?? 0) > 0;
  const [anyOtherHasFormulas, allOthersHaveFormulas] = [
    others.some(formulasIn),
    others.every(formulasIn),
  ];
  for (const name of secrets) {
    const usage = usages.get(name);
    if (!usage?.formulas) continue;
    const { line, formulas, numbers, fragile, hasBare } = usage;
    const isWholeColumn = !hasBare && (formulas > 1 || allOthersHaveFormulas);
    const areNumbers = numbers === formulas && (anyOtherHasFormulas || fragile > 0 || formulas > 1);
    const isKept = hasBare && numbers === 0 && !anyOtherHasFormulas;
    const subject = `the ${name} on line ${line} is written like a formula of Excel`;
    if (!isWholeColumn && !areNumbers && !isKept)
      throw new OperatorError(
        `${subject}; add --formulas unwrap if it is what stands within ="…", or --formulas keep if it is all of that`,
      );
    if (isKept) found.kept.push(name);
    if (!anyOtherHasFormulas)
      found.warnings.push(
        `${subject}, and is ${isKept ? 'kept; if that is wrong, add --formulas unwrap' : 'unwrapped; if that is wrong, add --formulas keep'}`,
      );
  }
  return found;
}

// Spares most files a pass through the parser.
async function mentionsFormula(file: TextFile): Promise<boolean> {
  let last = '';
  for await (const chunk of file.chunks(NO_PROGRESS)) {
    // Not the padding at the end of quoted Base64.
    if (/(^|[\s",;|])="/.test(last + chunk)) return true;
    last = chunk.slice(-3);
  }
  return false;
}

async function gatherUsages<Name extends string>(
  chunks: AsyncIterable<SourceRow<Name>[]>,
  names: Name[],
): Promise<Map<Name, Usage>> {
  const blank = { line: 0, formulas: 0, numbers: 0, fragile: 0, hasBare: false };
  const usages = new Map(names.map((name) => [name, { ...blank }]));
  for await (const rows of chunks)
    for (const row of rows)
      for (const [name, usage] of usages) {
        const cell = 'cellOf' in row && row.cellOf(name);
        if (typeof cell !== 'string' || cell === '') continue;
        const inner = unwrapFormula(cell);
        usage.hasBare ||= inner === cell;
        if (inner === cell) continue;
        usage.line ||= row.line;
        usage.formulas += 1;
        if (/^[\d\s.,:/+-]*(e[+-]?\d+)?$/i.test(inner)) usage.numbers += 1;
        if (/^0|\d{12}/.test(inner)) usage.fragile += 1;
      }
  return usages;
}
