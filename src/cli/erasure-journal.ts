import type { Command } from 'commander';
import { assertStopped } from '../app/copy/in-use';
import { journalAt } from '../app/journal';
import type { JournalStorage } from '../cipher/erasure/journal/journal-storage';
import { JournalUpkeep } from '../cipher/erasure/journal/journal-upkeep';
import { OperatorError } from '../common/base/errors';
import { createLogger } from '../common/observability/logger';
import { secretArgument, time } from './arguments';
import { assertExists, cipherSide, loadSettings } from './locations';
import { counted, jsonOption, report, type ReportOptions } from './output';
import { run } from './run';

export function addJournalCommands(erasure: Command): void {
  erasure
    .command('prune-journal')
    .description('remove the days of the erasure journal that no backup needs')
    .requiredOption('--before <time>', 'the date or time of your oldest backup', time)
    .addOption(jsonOption())
    .action((options: ReportOptions & { before: number }) => {
      assertJournalSet();
      return run(
        { operation: 'erasure.journal-prune', locations: cipherSide(), missingJournal: 'stop' },
        async ({ app, record }) => {
          const journal = app.stores.journal as JournalStorage;
          const { before, files } = await app.get(JournalUpkeep).prune(journal, options.before);
          await record(`before ${before}`);
          report(
            options,
            { before, files },
            `Removed ${counted(files, 'file')} from before ${before}. A restore of a backup from before that day could undo erasures.`,
          );
        },
      );
    });

  erasure
    .command('move-journal')
    .description('move the erasure journal to a database or a folder, with the service stopped')
    .requiredOption('--to <url>', 'an empty database or folder, or @FILE that holds its URL')
    .addOption(jsonOption())
    .action(async (options: ReportOptions & { to: string }) => {
      assertJournalSet();
      const settings = loadSettings();
      const to = secretArgument(options.to, '--to');
      const target = journalAt(to, '--to', settings, createLogger('stderr'));
      assertExists(settings.keysDatabase());
      await assertStopped(settings.keysDatabase(), settings);
      await run(
        { operation: 'erasure.journal-move', locations: cipherSide(), missingJournal: 'stop' },
        async ({ app, record }) => {
          const source = app.stores.journal as JournalStorage;
          const files = await app.get(JournalUpkeep).move(source, target);
          await record(target.description.slice(0, 128));
          report(
            options,
            { from: source.description, to: target.description, files },
            `Moved ${counted(files, 'file')} of the erasure journal to ${target.description}.`,
            'Set FIELDKEY_ERASURE_JOURNAL to it for every instance and command.',
            `${source.description} can no longer be used as the journal, and may be removed.`,
          );
        },
      ).finally(() => target.close());
    });
}

export function assertJournalSet(): void {
  if (!loadSettings().erasureJournal)
    throw new OperatorError(
      'no journal is set; name a folder or a database in FIELDKEY_ERASURE_JOURNAL',
    );
}
