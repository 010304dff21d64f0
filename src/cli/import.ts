import { type Command, InvalidArgumentError, Option } from 'commander';
import { setFlagsFromString } from 'node:v8';
import { codePageOf } from '../cipher/keys/imported-charsets';
import { KeyImport } from '../cipher/maintenance/key-import';
import { KEY_COLUMNS } from '../cipher/maintenance/key-import-row';
import { checkName } from '../common/access/name';
import { databaseAt } from '../common/database/dialects';
import { hasTable } from '../common/database/migrate';
import { NO_PROGRESS } from '../tables/source';
import { IdentityRow } from '../users/identity/identity.entities';
import { Account } from '../users/login/login.entities';
import { DryRun } from '../users/transfer/dry-run';
import { parseScheme, SCHEME_CHOICES } from '../users/transfer/password-cells';
import { USER_COLUMNS } from '../users/transfer/user-columns';
import {
  assertPasswordsAreNotHashes,
  importUsers,
  type UserDestination,
} from '../users/transfer/user-import';
import type { RowRules } from '../users/transfer/user-row';
import { UserWriter } from '../users/transfer/user-writer';
import { type FileOptions, importTable, openTable, withFileOptions } from './import-file';
import { cipherSide, isMissing, loadSettings, userSide } from './locations';
import { run } from './run';

type UserOptions = FileOptions & Omit<RowRules, 'bcryptCost' | 'idcardRules'>;
type KeyOptions = FileOptions & { namespace: string; charset?: number };

export function addImportCommands(program: Command): void {
  const importing = program.command('import').description('bring existing users or keys in');

  withFileOptions(importing.command('users <file>'), USER_COLUMNS)
    .description('import users from CSV, a database dump, .xlsx or JSON; safe to run again')
    .option(
      '--hash-scheme <scheme>',
      'every password is a hash, of this scheme unless it names one',
      asScheme,
    )
    .addOption(
      new Option('--plain-passwords', 'what only looks like a hash is a password').conflicts(
        'hashScheme',
      ),
    )
    .option('--keep-hints', "a row that reads like a template's hints is a user")
    .option('--dry-run', 'check the file and write nothing')
    .action(async (file: string, options: UserOptions) => {
      // Batches reach V8's old generation. Some 30 MiB more heap saves a tenth of the CPU time.
      setFlagsFromString('--heap-growing-percent=100');
      const { bcryptCost, idcardRules } = loadSettings();
      const rules = { ...options, bcryptCost, idcardRules };
      const table = await openTable(file, USER_COLUMNS, options);
      if (table.source.has('password') && !rules.hashScheme && !rules.plainPasswords)
        await assertPasswordsAreNotHashes(table.rows(NO_PROGRESS));
      await importTable(table, options, (rows, findings) =>
        intoDestination(options, (destination) => importUsers(rows, destination, rules, findings)),
      );
    });

  withFileOptions(importing.command('keys <file>'), KEY_COLUMNS)
    .description('wrap the keys of a cipher_data(id, iv, secure_key) dump; safe to run again')
    .requiredOption('--namespace <namespace>', 'of the clients that will decrypt')
    .option(
      '--charset <charset>',
      'of the text and AAD under these keys, such as gbk (default: utf-8)',
      asCodePage,
    )
    .action(async (file: string, options: KeyOptions) => {
      const { namespace, charset } = options;
      checkName(namespace, 'a namespace');
      await importTable(await openTable(file, KEY_COLUMNS, options), options, (rows, findings) =>
        run(
          { operation: 'keys.import', locations: cipherSide(), mayCreate: true },
          async ({ app, origin, record }) => {
            await record(namespace);
            await app.get(KeyImport).run(rows, { ...origin, namespace }, findings, charset);
            return undefined;
          },
        ),
      );
    });
}

function asScheme(text: string): string {
  const scheme = parseScheme(text);
  if (!scheme) throw new InvalidArgumentError(`Give ${SCHEME_CHOICES}.`);
  return scheme;
}

function asCodePage(charset: string): number {
  const codePage = codePageOf(charset);
  if (!codePage)
    throw new InvalidArgumentError(
      'Give one such as gbk, big5, shift_jis, windows-1252 or utf-16le.',
    );
  return codePage;
}

async function intoDestination<Result>(
  { dryRun }: FileOptions,
  into: (destination: UserDestination) => Promise<Result>,
): Promise<Result> {
  if (!dryRun)
    return run(
      { operation: 'users.import', locations: userSide(), mayCreate: true },
      async ({ app, origin, record }) => {
        await record();
        return into({ add: (batch) => app.get(UserWriter).add(batch, origin) });
      },
    );
  // Opened without the application, so that a dry run creates no store and runs no migration.
  const settings = loadSettings();
  const location = settings.usersDatabase();
  const database = isMissing(location)
    ? undefined
    : await databaseAt(location, settings.databaseTimeoutMs, {
        entities: [Account, IdentityRow],
      }).initialize();
  try {
    const hasUsers = database && (await hasTable(database, 'identities'));
    return await into(new DryRun(hasUsers ? database : undefined));
  } finally {
    await database?.destroy();
  }
}
