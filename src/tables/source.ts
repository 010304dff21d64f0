import type { Progress } from '../common/base/progress';
import { MAX_ROW_LENGTH } from './lines';

export const FORMATS = ['csv', 'mysql', 'psql', 'raw', 'json', 'xlsx'] as const;

export const FORMULA_CHOICES = ['unwrap', 'keep'] as const;

export type Format = (typeof FORMATS)[number];

/** The command line's options for a file. What they leave out is detected. */
export interface Layout {
  format?: Format;
  formulas?: (typeof FORMULA_CHOICES)[number];
  sheet?: string;
  skipHidden?: boolean;
  /** The header, for a file that has none. */
  columns?: string[];
}

/** A cell's text, or why it has none that can be trusted. */
export type Cell = string | CellFault;

interface CellFault {
  fault: string;
  /** A number with the text that its format adds. A code may be written so; free text may not. */
  formatted?: string;
}

export interface Fault {
  line: number;
  fault: string;
  /** The rows below it cannot be trusted, and are not read. */
  isFinal?: boolean;
  /** A flag asked to leave the row out, so this is no failure. */
  isRequested?: boolean;
}

export type TableRow<Name extends string> =
  Fault | { line: number; cells: Record<Name, string>; warning?: string };

export type SourceRow<Name extends string> =
  Fault | { line: number; cellOf: (name: Name) => Cell; warning?: string };

/** A file of one format, opened. */
export interface Source<Name extends string> {
  /** How it is read, for the person who runs the import. */
  description: string;
  encoding: string;
  ignoredColumns: string[];
  /** Set if the file seems to hold more rows to import than `rows` gives. Fails the import at its end. */
  omission?: string;
  has(name: Name): boolean;
  /** A chunk's worth at a time. May be called again. */
  rows(progress: Progress): AsyncIterable<SourceRow<Name>[]>;
}

export const TOO_LONG = `the row is longer than ${MAX_ROW_LENGTH} characters`;

export const NO_PROGRESS: Progress = { expect() {}, advance() {} };

/** Reads no further than it needs. */
export async function firstOf<Item>(chunks: AsyncIterable<Item[]>, count: number): Promise<Item[]> {
  const items: Item[] = [];
  for await (const chunk of chunks) {
    items.push(...chunk.slice(0, count - items.length));
    if (items.length === count) break;
  }
  return items;
}
