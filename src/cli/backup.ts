import type { Command } from 'commander';
import { assertNoMigrationDue, backUp } from '../app/backup/backup';
import type { StoreFiles } from '../app/backup/backup-archive';
import { restore } from '../app/backup/restore';
import { assertStoreWhole } from '../app/backup/store-marks';
import type { UndoneErasures } from '../app/backup/undone-erasures';
import { type Locations, locationsOf } from '../app/locations';
import { JournalReader } from '../cipher/erasure/journal/journal-reader';
import { OperatorError } from '../common/base/errors';
import { type DatabaseLocation, fileLocation } from '../common/database/dialects';
import { explainFailure } from './failure';
import { assertExists, cipherSide, existingSides, loadSettings } from './locations';
import { counted, jsonOption, note, report, type ReportOptions } from './output';
import { allowGapsOption, describeReplay, replay, type Replayed } from './replay';
import { run, type Run } from './run';

interface RestoreOptions extends ReportOptions {
  force?: boolean;
  replay?: string;
  allowGaps?: boolean;
  acceptJournalLoss?: boolean;
}

export function addBackupCommands(program: Command): void {
  program
    .command('backup <file>')
    .description('copy the embedded store, without the root key, while it runs')
    .addOption(jsonOption())
    .action(async (file: string, options: ReportOptions) => {
      const locations = existingSides();
      const files = filesOf(locations);
      const settings = loadSettings();
      assertStoreWhole(settings, locationsOf(settings));
      assertExists(locations.keys);
      // Opening the store applies the journal, so that the copy holds nothing that is erased.
      if (settings.erasureJournal)
        await runUnlessOlder(locations, async () => {}).catch((error: unknown) =>
          note(`Warning: the erasure journal was not applied first: ${explainFailure(error)}`),
        );
      const stores = await backUp(files, file);
      // A backup job need not hold the root key, but only its holder can write to the trail.
      await runUnlessOlder(cipherSide(), ({ record }) => record()).catch((error: unknown) =>
        note(`Warning: the backup is not in the audit trail: ${explainFailure(error)}`),
      );
      report(
        options,
        { file, stores },
        `Wrote ${file}. It opens only with the root key, which it does not hold.`,
      );
    });

  program
    .command('restore <file>')
    .description('check a backup and the root key, then put the embedded store back')
    .option('--replay <export>', 'apply the erasures in this audit export')
    .addOption(allowGapsOption())
    .option('--accept-journal-loss', 'go on if the erasure journal is absent, empty or another one')
    .option('--force', 'set an existing store aside')
    .addOption(jsonOption())
    .action(async (file: string, options: RestoreOptions) => {
      const settings = loadSettings();
      const targets = filesOf(locationsOf(settings)) as Required<StoreFiles>;
      const missingJournal = options.acceptJournalLoss ? 'accept' : 'stop';
      let replayed: Replayed | undefined;
      let hasJournal = false;
      const { undone, ...result } = await restore(file, targets, {
        force: options.force ?? false,
        prepare: (staged, backupAt) =>
          run(
            { operation: 'restore', locations: locationsOfFiles(staged), missingJournal },
            async (context) => {
              hasJournal =
                !!settings.erasureJournal && !context.app.get(JournalReader).hasAcceptedLoss;
              if (options.replay)
                replayed = await replay(context, options.replay, { ...options, backupAt });
              await context.record();
            },
          ),
      });
      const cost = result.setAside.length > 0 && describeUndone(undone);
      if (cost && options.json) note(cost);
      report(
        options,
        { ...result, replayed },
        `Restored the store as of ${result.backupCreatedAt}.`,
        hasJournal && 'Applied the erasure journal.',
        replayed
          ? describeReplay(replayed)
          : !hasJournal &&
              'Whatever was erased after that is back: run "fieldkey audit replay" with a later export.',
        cost,
        ...result.setAside.map(
          (path) => `Set aside ${path}. It may hold what was erased: remove it once you are sure.`,
        ),
      );
    });
}

async function runUnlessOlder(locations: Locations, work: (run: Run) => Promise<void>) {
  assertNoMigrationDue(filesOf(locations));
  await run({ operation: 'backup', locations }, work);
}

function describeUndone(undone?: UndoneErasures): string {
  if (!undone)
    return 'The replaced store cannot be read, so there is no telling how many of its erasures are undone.';
  const { keys, users } = undone;
  const total = `This undoes ${counted(keys + users, 'erasure')} of the replaced store`;
  return keys + users === 0
    ? `${total}.`
    : `${total}: ${counted(users, 'user')} and ${counted(keys, 'other key')}.`;
}

function filesOf({ keys, users }: Locations): StoreFiles {
  const pathOf = (location?: DatabaseLocation) => {
    if (!location || location.file) return location?.file;
    throw new OperatorError(
      'backup and restore are for the embedded store; dump MySQL or PostgreSQL as docs/backup.md describes',
    );
  };
  return { keys: pathOf(keys) as string, users: pathOf(users) };
}

function locationsOfFiles({ keys, users }: StoreFiles): Locations {
  return { keys: fileLocation(keys), users: users ? fileLocation(users) : undefined };
}
