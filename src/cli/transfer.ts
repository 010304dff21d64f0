import { type Command, InvalidArgumentError, Option } from 'commander';
import { checkName } from '../access/client-admin';
import { USERS_SCHEMA } from '../app/schemas';
import { UsersDatabase } from '../platform/database/database';
import { OperatorError } from '../platform/errors';
import { DryRun } from '../transfer/dry-run';
import type { Columns } from '../transfer/header';
import { ImportReport } from '../transfer/import-report';
import { KEY_COLUMNS, KeyImport } from '../transfer/key-import';
import { Table, type TableRow } from '../transfer/table-reader';
import { type ExportFormat, exportUsers } from '../transfer/user-export';
import { importUsers, type UserDestination } from '../transfer/user-import';
import { USER_COLUMNS, type UserColumn } from '../transfer/user-row';
import { UserWriter } from '../transfer/user-writer';
import { UserDirectory } from '../users/user-directory';
import { jsonOption, note, report, type ReportOptions, stream } from './output';
import { withProgress } from './progress-bar';
import { cipherSide, isMissing, loadSettings, run, userSide } from './run';

interface FileOptions extends ReportOptions {
  encoding?: string;
  map?: Record<string, string>;
  dryRun?: boolean;
}

export function addTransferCommands(program: Command): void {
  const importing = program.command('import').description('bring existing users or keys in');

  withFileOptions(importing.command('users <file>'), USER_COLUMNS)
    .description('import users from a CSV file; safe to run again')
    .option('--dry-run', 'check the file and write nothing')
    .action((file: string, options: FileOptions) =>
      importFile(file, USER_COLUMNS, options, (rows, findings) =>
        importUserRows(rows, findings, options),
      ),
    );

  withFileOptions(importing.command('keys <file>'), KEY_COLUMNS)
    .description('wrap the keys of a cipher_data(id, iv, secure_key) dump; safe to run again')
    .requiredOption('--namespace <namespace>', 'of the clients that will decrypt')
    .action((file: string, options: FileOptions & { namespace: string }) => {
      const { namespace } = options;
      checkName(namespace, 'a namespace');
      return importFile(file, KEY_COLUMNS, options, (rows, findings) =>
        run(
          { operation: 'keys.import', locations: cipherSide(), mayCreate: true },
          async ({ app, origin, record }) => {
            await record(namespace);
            await app.get(KeyImport).run(rows, { ...origin, namespace }, findings);
            return undefined;
          },
        ),
      );
    });

  program
    .command('export')
    .description('take masked data out')
    .command('users')
    .description('write all users, masked, to standard output')
    .addOption(new Option('--format <format>').choices(['csv', 'jsonl']).default('csv'))
    .addOption(new Option('--json', 'the same as --format jsonl').implies({ format: 'jsonl' }))
    .action(({ format }: { format: ExportFormat }) =>
      run({ operation: 'users.export', locations: userSide() }, async ({ app, record }) => {
        await record();
        await stream(exportUsers(app.get(UserDirectory), format));
      }),
    );
}

function withFileOptions(command: Command, { aliases }: Columns<string>): Command {
  const addMapping = (text: string, mapped: Record<string, string> = {}) => {
    const [, column = '', header] = /^(\w+)=(.+)$/.exec(text) ?? [];
    if (header && Object.hasOwn(aliases, column)) return { ...mapped, [column]: header };
    throw new InvalidArgumentError(
      `Write COLUMN=HEADER, with one of ${Object.keys(aliases).join(', ')}.`,
    );
  };
  return command
    .option('--encoding <encoding>', 'such as utf-8, gb18030 or windows-1252 (default: detected)')
    .option(
      '--map <column=header>',
      'read a column from another header; may be repeated',
      addMapping,
    )
    .addOption(jsonOption());
}

async function importUserRows(
  rows: AsyncIterable<TableRow<UserColumn>>,
  findings: ImportReport,
  { dryRun }: FileOptions,
) {
  const settings = loadSettings();
  const into = (destination: UserDestination) => importUsers(rows, destination, settings, findings);
  if (!dryRun)
    return run(
      { operation: 'users.import', locations: userSide(), mayCreate: true },
      async ({ app, origin, record }) => {
        await record();
        return into({ add: (batch) => app.get(UserWriter).add(batch, origin) });
      },
    );
  // Opened bare: neither a store nor a schema may come into being.
  const location = settings.usersDatabase();
  const database = isMissing(location)
    ? undefined
    : new UsersDatabase(location, USERS_SCHEMA, settings.databaseTimeoutMs);
  try {
    const hasUsers = await database?.run(({ runner }) => runner.hasTable('identities'));
    return await into(new DryRun(hasUsers ? database : undefined));
  } finally {
    await database?.close();
  }
}

async function importFile<Name extends string>(
  file: string,
  columns: Columns<Name>,
  options: FileOptions,
  work: (
    rows: AsyncIterable<TableRow<Name>>,
    findings: ImportReport,
  ) => Promise<Record<string, number> | undefined>,
): Promise<void> {
  const mapped = options.map as Columns<Name>['mapped'];
  const table = await Table.open(file, { ...columns, mapped }, options.encoding);
  note(`Reading ${file} as ${table.encoding}.`);
  if (table.ignoredColumns.length > 0)
    note(`Ignoring the columns ${JSON.stringify(table.ignoredColumns)}.`);
  const findings = new ImportReport(({ line, kind, cause }) =>
    note(`line ${line}: ${kind}: ${cause}`),
  );
  const schemes = await withProgress('bytes', (progress) => work(table.rows(progress), findings));
  const { imported, skipped, refused, conflicts, warnings } = findings.counts;
  report(
    options,
    { dryRun: options.dryRun ?? false, ...findings.counts, schemes, findings: findings.findings },
    `${options.dryRun ? 'Would import' : 'Imported'} ${imported}; ${skipped} already there, ${refused} refused, ${conflicts} in conflict, ${warnings} warnings.`,
    ...Object.entries(schemes ?? {}).map(([scheme, count]) => `  ${scheme}: ${count}`),
  );
  if (refused + conflicts > 0)
    throw new OperatorError(
      'some rows were left out; mend the lines named above and run this again',
    );
}
