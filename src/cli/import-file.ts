import { type Command, InvalidArgumentError, Option } from 'commander';
import { OperatorError } from '../common/base/errors';
import type { Progress } from '../common/base/progress';
import type { Columns } from '../tables/header';
import { ImportReport } from '../tables/import-report';
import {
  FORMATS,
  FORMULA_CHOICES,
  type Layout,
  NO_PROGRESS,
  type TableRow,
} from '../tables/source';
import { Table } from '../tables/table-reader';
import { counted, jsonOption, note, report, type ReportOptions } from './output';
import { withProgress } from './progress-bar';

// What every import has in common: its options, its progress and its report.

export interface FileOptions extends ReportOptions, Layout {
  encoding?: string;
  map?: Record<string, string>;
  dryRun?: boolean;
}

export function withFileOptions(command: Command, { aliases, secrets }: Columns<string>): Command {
  const addMapping = (text: string, mapped: Record<string, string> = {}) => {
    const [, column = '', header] = /^(\w+)=(.+)$/.exec(text) ?? [];
    if (header && Object.hasOwn(aliases, column)) return { ...mapped, [column]: header };
    throw new InvalidArgumentError(
      `Write COLUMN=HEADER, with one of ${Object.keys(aliases).join(', ')}.`,
    );
  };
  if (secrets)
    command.addOption(
      new Option(
        '--formulas <choice>',
        'for a password or salt written ="…" (default: detected)',
      ).choices(FORMULA_CHOICES),
    );
  return command
    .option('--encoding <encoding>', 'such as utf-8, gb18030 or windows-1252 (default: detected)')
    .option(
      '--map <column=header>',
      'read a column from another header; may be repeated',
      addMapping,
    )
    .option(
      '--columns <names>',
      'for a file without a header: its columns, with commas, and - for one to ignore',
      (names) => names.split(','),
    )
    .addOption(new Option('--format <format>', '(default: detected)').choices(FORMATS))
    .option('--sheet <sheet>', "a workbook's sheet, by name or number")
    .option('--skip-hidden', "leave out a workbook's hidden and filtered rows")
    .addOption(jsonOption());
}

export async function openTable<Name extends string>(
  file: string,
  columns: Columns<Name>,
  options: FileOptions,
): Promise<Table<Name>> {
  const mapped = options.map as Columns<Name>['mapped'];
  const table = await Table.open(file, { ...columns, mapped }, options.encoding, options);
  const { description, ignoredColumns } = table.source;
  note(`Reading ${file} as ${description}.`);
  if (ignoredColumns.length > 0) note(`Ignoring the columns ${JSON.stringify(ignoredColumns)}.`);
  return table;
}

export async function importTable<Name extends string>(
  table: Table<Name>,
  options: FileOptions,
  work: (
    rows: AsyncIterable<TableRow<Name>>,
    findings: ImportReport,
  ) => Promise<Record<string, number> | undefined>,
): Promise<void> {
  const findings = new ImportReport(({ line, kind, cause }) =>
    note(`line ${line}: ${kind}: ${cause}`),
  );
  const importRows = (progress: Progress) => work(table.rows(progress), findings);
  const isWatched = process.stdout.isTTY && process.stderr.isTTY;
  const schemes = await (isWatched ? withProgress('bytes', importRows) : importRows(NO_PROGRESS));
  const { imported, skipped, refused, conflicts, warnings } = findings.counts;
  report(
    options,
    { dryRun: options.dryRun ?? false, ...findings.counts, schemes, findings: findings.findings },
    `${options.dryRun ? 'Would import' : 'Imported'} ${imported}; ${skipped} already there, ${refused} refused, ${conflicts} in conflict, ${counted(warnings, 'warning')}.`,
    ...Object.entries(schemes ?? {}).map(([scheme, count]) => `  ${scheme}: ${count}`),
  );
  if (table.source.omission) throw new OperatorError(table.source.omission);
  if (refused + conflicts > 0)
    throw new OperatorError(
      'some rows were left out; mend the lines named above and run this again',
    );
}
