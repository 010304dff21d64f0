import { OperatorError } from '../common/base/errors';
import type { Fault } from './source';

export interface Columns<Name extends string> {
  /** Other headers that mean each column. */
  aliases: Record<Name, string[]>;
  /** Each entry needs one of its columns. */
  required: Name[][];
  /** Columns in which a backslash or a quote may be part of a value. */
  freeText?: Name[];
  /** Of those, the ones whose values follow no pattern. */
  secrets?: Name[];
  /** Columns in which the word NULL may be a value. */
  mayReadNull?: Name[];
  /** A header that shows the file to be of the wrong kind, and the error to give then. */
  wrongFile?: { header: string; message: string };
  /** Header by column, as given on the command line. */
  mapped?: Partial<Record<Name, string>>;
}

/** A line that may be the header. */
interface Candidate {
  line: number;
  cells: string[];
}

export interface Header<Name extends string> extends Candidate {
  positions: Map<Name, number>;
}

export class NoHeader extends OperatorError {
  constructor(
    message: string,
    /** True if some line has at least half of the required columns. */
    readonly isNearMiss = false,
  ) {
    super(message);
  }
}

export const MAX_LINES_ABOVE_HEADER = 50;

/** The first candidate that names all required columns. Titles above it are skipped. */
export function findHeader<Name extends string, Line extends Candidate>(
  candidates: Line[],
  columns: Columns<Name>,
): Line & Header<Name> {
  let fewestMissing = columns.required;
  for (const candidate of candidates) {
    const names = candidate.cells.map((cell) => columnOf(cell, columns));
    const missing = missingFrom(names, columns);
    if (missing.length === 0) return { ...candidate, positions: positionsOf(names, columns) };
    if (missing.length < fewestMissing.length) fewestMissing = missing;
  }
  const { wrongFile } = columns;
  if (wrongFile && candidates.some(({ cells }) => cells.includes(wrongFile.header)))
    throw new NoHeader(wrongFile.message);
  throw new NoHeader(
    `no header line has the columns: ${listed(fewestMissing)}; add them, name yours with --map COLUMN=HEADER, or give a file without a header one with --columns`,
    fewestMissing.length <= columns.required.length / 2,
  );
}

/** The header of --columns. A column to leave out is named by nothing, or by a dash. */
export function givenHeader<Name extends string>(
  cells: string[],
  columns: Columns<Name>,
): Header<Name> {
  const names = cells.map((cell) => columnOf(cell, columns));
  const unknown = cells.find((cell, at) => !names[at] && fold(cell));
  if (unknown !== undefined)
    throw new OperatorError(
      `--columns has ${JSON.stringify(unknown)}; use ${Object.keys(columns.aliases).join(', ')}, or - for a column to ignore`,
    );
  const missing = missingFrom(names, columns);
  if (missing.length > 0) throw new OperatorError(`--columns lacks ${listed(missing)}`);
  return { line: 0, cells, positions: positionsOf(names, columns) };
}

/**
 * What to report for a row that is a header too: nothing if it repeats the first in any spelling,
 * and otherwise a fault. Undefined for a row of data.
 */
export function faultsOfLaterHeader<Name extends string>(
  { line, cells }: { line: number; cells: unknown[] },
  header: Header<Name>,
  columns: Columns<Name>,
): Fault[] | undefined {
  const nameOf = (cell: unknown) =>
    typeof cell === 'string' ? columnOf(cell, columns) : undefined;
  // A user may be called "user" and have the password "password", but their row has a number too.
  const used = [...header.positions.values()];
  for (const at of used) {
    const cell = cells[at];
    if (typeof cell === 'string' && /\d/.test(cell) && !nameOf(cell)) return undefined;
  }
  const named = Object.entries(cells).flatMap(([at, cell]) => {
    const name = nameOf(cell);
    return name ? [{ name, isInPlace: header.positions.get(name) === Number(at) }] : [];
  });
  // An ignored column, such as a role, may say "user" too.
  const needed = used.filter((at) => nameOf(cells[at])).length >= 2 ? 2 : 3;
  if (new Set(named.map(({ name }) => name)).size < needed) return undefined;
  const inPlace = named.filter(({ isInPlace }) => isInPlace).length;
  const isWhole = inPlace === header.positions.size;
  // --columns may leave out a column that the file's own header names.
  if (isWhole && (inPlace === named.length || header.line === 0)) return [];
  if (inPlace === named.length)
    return [{ line, fault: 'the row is a second header; the rows below it are read by the first' }];
  const fault =
    'the row is a header with other columns, so nothing from here on was read; move these rows to a file of their own';
  return [{ line, fault, isFinal: true }];
}

export function ignoredBy({ cells, positions }: Header<string>): string[] {
  const used = new Set(positions.values());
  return cells.filter((cell, position) => fold(cell) && !used.has(position));
}

const namesByHeader = new WeakMap<object, Map<string, string>>();

export function columnOf<Name extends string>(
  cell: string,
  columns: Columns<Name>,
): Name | undefined {
  let names = namesByHeader.get(columns);
  if (!names) namesByHeader.set(columns, (names = indexHeaders(columns)));
  return names.get(fold(cell)) as Name | undefined;
}

function indexHeaders({ aliases, mapped = {} }: Columns<string>): Map<string, string> {
  const names = new Map<string, string>();
  for (const [name, headers] of Object.entries(aliases))
    if (!mapped[name]) for (const header of [name, ...headers]) names.set(fold(header), name);
  for (const [name, header = ''] of Object.entries(mapped)) names.set(fold(header), name);
  return names;
}

function missingFrom<Name extends string>(
  names: (Name | undefined)[],
  { required }: Columns<Name>,
): Name[][] {
  return required.filter((choices) => !choices.some((name) => names.includes(name)));
}

function listed(missing: string[][]): string {
  return missing.map((choices) => choices.join(' or ')).join(', ');
}

function positionsOf<Name extends string>(
  names: (Name | undefined)[],
  { mapped = {} }: Columns<Name>,
): Map<Name, number> {
  const positions = new Map<Name, number>();
  for (const [position, name] of names.entries()) {
    if (name === undefined) continue;
    if (positions.has(name))
      throw new OperatorError(
        `two columns mean ${name}; remove one, or choose with --map ${name}=HEADER`,
      );
    positions.set(name, position);
  }
  const absent = Object.keys(mapped).find((name) => !positions.has(name as Name));
  if (absent) throw new OperatorError(`the header given in --map for ${absent} is not in the file`);
  return positions;
}

function fold(header: string): string {
  return header
    .normalize('NFKC')
    .toLowerCase()
    .replace(/[^\p{L}\p{N}]/gu, '');
}
