import { OperatorError } from '../../common/base/errors';
import type { Progress } from '../../common/base/progress';
import { columnOf, type Columns, findHeader, ignoredBy, NoHeader } from '../header';
import { OVERLONG } from '../lines';
import { type Cell, firstOf, NO_PROGRESS, type Source, type SourceRow, TOO_LONG } from '../source';
import { type JsonText, splitObjects } from './json-objects';
import type { TextFile } from './text-file';

type Reader = (progress: Progress) => AsyncIterable<JsonText[]>;

const SAMPLE_RECORDS = 50;

export function looksLikeJson(head: string): boolean {
  const text = head.replace(/^\s*((\/\/|#|```).*[\r\n]\s*)*/, '');
  return /^(\[\s*)?\{\s*"/.test(text) || /^\s*\[\s*\]\s*$/.test(head);
}

/** An object per row: on a line each, in an array, or in an array within an outer object. */
export async function openJson<Name extends string>(
  file: TextFile,
  columns: Columns<Name>,
): Promise<Source<Name>> {
  const byLine: Reader = (progress) => readLines(file, progress);
  const atDepth =
    (depth: number): Reader =>
    (progress) =>
      splitObjects(file.chunks(progress), depth);
  const [first] = await firstOf(byLine(NO_PROGRESS), 1);
  const isLines = parseObject(first?.text ?? '') !== undefined;
  const failures: NoHeader[] = [];
  for (const read of [isLines ? byLine : atDepth(0), atDepth(1)]) {
    const sample = await firstOf(read(NO_PROGRESS), SAMPLE_RECORDS);
    const keys = new Set(sample.flatMap(({ text }) => Object.keys(parseObject(text) ?? {})));
    if (keys.size === 0) continue;
    try {
      return {
        description: file.describe(`, in JSON${read === byLine ? ' Lines' : ''}`),
        encoding: file.encoding,
        ignoredColumns: ignoredBy(findHeader([{ line: 0, cells: [...keys] }], columns)),
        // A later object may have a key that the first ones lack.
        has: () => true,
        async *rows(progress) {
          for await (const texts of read(progress)) yield texts.map((text) => toRow(text, columns));
        },
      };
    } catch (error) {
      if (!(error instanceof NoHeader)) throw error;
      failures.push(error);
    }
  }
  throw failures[0] ?? new OperatorError(`${file.path} holds no valid JSON object to import`);
}

async function* readLines(file: TextFile, progress: Progress): AsyncGenerator<JsonText[]> {
  let line = 0;
  for await (const lines of file.linesAfter(0, progress))
    yield lines.map((text) => ({ line: ++line, text })).filter(({ text }) => text.trim());
}

function parseObject(text: string): object | undefined {
  try {
    const value: unknown = JSON.parse(text);
    return value && typeof value === 'object' && !Array.isArray(value) ? value : undefined;
  } catch {
    // Its message would quote the text.
    return undefined;
  }
}

function toRow<Name extends string>(
  { line, text }: JsonText,
  columns: Columns<Name>,
): SourceRow<Name> {
  if (text === OVERLONG) return { line, fault: TOO_LONG };
  const record = parseObject(text);
  if (!record) return { line, fault: 'the row is not a whole, valid JSON object' };
  const cells = new Map<Name, Cell>();
  for (const [key, value] of Object.entries(record)) {
    const name = columnOf(key, columns);
    if (name) cells.set(name, cells.has(name) ? { fault: 'is given twice' } : toCell(value));
  }
  return { line, cellOf: (name) => cells.get(name) ?? '' };
}

function toCell(value: unknown): Cell {
  if (typeof value === 'string') return value;
  if (value === null) return '';
  if (typeof value !== 'number') return { fault: 'must be a string' };
  if (Number.isSafeInteger(value)) return String(value);
  return { fault: 'is a number that may have lost digits; export it as a string' };
}
