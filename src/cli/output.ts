import { InvalidArgumentError, Option } from 'commander';
import { pipeline } from 'node:stream/promises';
import { DatabaseError } from '../platform/database/database-error';
import { errorCodeOf, OperatorError, Problem } from '../platform/errors';
import { describeError } from '../platform/logger';
import { parseTime, TIME_FORMAT } from '../platform/time';

export interface ReportOptions {
  json?: boolean;
}

export const jsonOption = () => new Option('--json', 'report as JSON');

export function report({ json }: ReportOptions, data: unknown, ...lines: (string | false)[]): void {
  const text = json ? JSON.stringify(data) : lines.filter((line) => line !== false).join('\n');
  process.stdout.write(`${text}\n`);
}

/** For the person at the terminal; standard output is for the result. */
export function note(line: string): void {
  process.stderr.write(`${line}\n`);
}

export function table(rows: (string | number)[][]): string {
  const cells = rows.map((row) => row.map(String));
  const width = (column: number) => Math.max(...cells.map((row) => row[column]?.length ?? 0));
  const format = (row: string[]) =>
    row.map((cell, column) => cell.padEnd(width(column))).join('  ');
  return cells.map((row) => format(row).trimEnd()).join('\n');
}

export async function stream(chunks: AsyncIterable<string>): Promise<void> {
  await pipeline(chunks, process.stdout, { end: false }).catch((error: unknown) => {
    // The reader, such as `head`, has seen enough.
    if (errorCodeOf(error) !== 'EPIPE') throw error;
  });
}

export function explainFailure(error: unknown): string {
  if (error instanceof OperatorError || error instanceof Problem) return error.message;
  if (error instanceof DatabaseError)
    return `the database failed (${error.code}); check it and run the command again`;
  const { syscall, path = '' } = error as NodeJS.ErrnoException;
  if (syscall)
    return `${syscall} ${path} failed (${errorCodeOf(error)}); check permissions and room`;
  return `unexpected error; please report it: ${JSON.stringify(describeError(error))}`;
}

export function wholeNumber(min: number, max: number): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
    throw new InvalidArgumentError(`Give a whole number from ${min} to ${max}.`);
  };
}

export function time(text: string): number {
  const parsed = parseTime(text);
  if (parsed === undefined) throw new InvalidArgumentError(`Give ${TIME_FORMAT}.`);
  return parsed;
}
