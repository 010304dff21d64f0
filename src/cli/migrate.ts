import { type Command, Option } from 'commander';
import { locationsOf, type Side } from '../app/stores';
import { jsonOption, report, type ReportOptions } from './output';
import { loadSettings, run } from './run';

export function addMigrateCommand(program: Command): void {
  program
    .command('migrate')
    .description('create or upgrade the database schemas')
    .addOption(new Option('--only <side>', "one side's database").choices(['cipher', 'users']))
    .addOption(jsonOption())
    .action(async (options: ReportOptions & { only?: Side }) => {
      const settings = loadSettings();
      const locations = locationsOf(
        settings,
        options.only ?? (settings.cipherUrl ? 'users' : undefined),
      );
      await run({ operation: 'migrate', locations, mayCreate: true }, async ({ app, record }) => {
        await record();
        const applied = app.stores.appliedMigrations;
        const lines = applied.map((name) => `Applied ${name}`);
        report(options, { applied }, ...lines, 'The schema is up to date.');
      });
    });
}
