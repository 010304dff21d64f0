import type { Command } from 'commander';
import { checkName } from '../access/name';
import { USERS_SCHEMA } from '../app/schemas';
import { UsersDatabase } from '../platform/database/database';
import { DryRun } from '../transfer/dry-run';
import type { ImportReport } from '../transfer/import-report';
import { KEY_COLUMNS, KeyImport } from '../transfer/key-import';
import type { TableRow } from '../transfer/table-reader';
import { USER_COLUMNS, type UserColumn } from '../transfer/user-columns';
import { importUsers, type UserDestination } from '../transfer/user-import';
import { UserWriter } from '../transfer/user-writer';
import { type FileOptions, importFile, withFileOptions } from './import-file';
import { cipherSide, isMissing, loadSettings, userSide } from './locations';
import { run } from './run';

export function addImportCommands(program: Command): void {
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
