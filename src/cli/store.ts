import type { Command } from 'commander';
import { assertCopyable, type Copied, copyStores, type Route } from '../app/copy/store-copy';
import { type Locations, locationsOf } from '../app/locations';
import { describeSource } from '../cipher/keyring/root-key';
import { OperatorError } from '../common/base/errors';
import type { Settings } from '../common/config/settings';
import { describeLocation, isSameDatabase, parseDatabaseUrl } from '../common/database/dialects';
import { secretArgument } from './arguments';
import { assertExists, cipherSide, loadSettings, userSide } from './locations';
import { counted, jsonOption, note, report, type ReportOptions } from './output';
import { withProgress } from './progress-bar';
import { run } from './run';

interface CopyOptions extends ReportOptions {
  keysTo?: string;
  usersTo?: string;
}

export function addStoreCommands(program: Command): void {
  program
    .command('store')
    .description('move the stores to other databases')
    .command('copy')
    .description('copy the configured stores to empty databases, with the service stopped')
    .option('--keys-to <url>', 'the new key database, or @FILE that holds its URL')
    .option('--users-to <url>', 'the new users database, or @FILE that holds its URL')
    .addOption(jsonOption())
    .action(async (options: CopyOptions) => {
      const settings = loadSettings();
      const locations = options.usersTo === undefined ? cipherSide() : userSide();
      const routes = routesOf(options, locations, settings);
      for (const { from } of routes) assertExists(from);
      await assertCopyable(routes, settings);
      // Opening the stores checks the root key, migrates them and applies the erasure journal.
      const opened = await run({ operation: 'store.copy', locations }, async ({ app, record }) => {
        // Recorded first, so that the copy's trail has it too. A separate user service has no trail.
        for (const { store, to } of locations.keys ? routes : [])
          await record(`${store} to ${describeLocation(to)}`.slice(0, 128));
        return routes.map((route) => ({
          ...route,
          entities: app.stores[route.store]?.options.entities,
        }));
      });
      const copied = await withProgress('rows copied or checked', (bar) =>
        copyStores(opened, settings, bar),
      );
      for (const { warnings } of copied)
        for (const warning of warnings) note(`Warning: ${warning}`);
      const advice = copied.flatMap((copy) => adviceOn(copy, settings));
      if (options.json) advice.forEach((line) => note(line));
      report(options, { copied }, ...copied.map(describe), ...advice);
    });
}

function routesOf(options: CopyOptions, locations: Locations, settings: Settings): Route[] {
  const routes: Route[] = [];
  const taken = Object.values(locationsOf(settings, locations.keys ? undefined : 'users'));
  for (const store of ['keys', 'users'] as const) {
    const [flag, text, from] = [`--${store}-to`, options[`${store}To`], locations[store]];
    if (text === undefined) continue;
    if (!from)
      throw new OperatorError(
        'FIELDKEY_CIPHER_URL is set, so the keys belong to another service; give --keys-to where that one runs',
      );
    const to = parseDatabaseUrl(secretArgument(text, flag), flag);
    if (routes.some((route) => isSameDatabase(route.to, to)))
      throw new OperatorError(
        '--keys-to and --users-to name the same database; keys must live apart from data, so give each its own',
      );
    if (taken.some((location: Locations['keys']) => location && isSameDatabase(location, to)))
      throw new OperatorError(
        `${flag} names a database that the settings name too; leave them on the source until the copy has finished`,
      );
    routes.push({ store, from, to });
  }
  if (routes.length > 0) return routes;
  throw new OperatorError('say where to copy to; give --keys-to, --users-to or both');
}

function describe({ store, to, tables }: Copied): string {
  const rows = Object.values(tables).reduce((sum, count) => sum + count, 0);
  return `Copied the ${store} store to ${to}, and checked its ${counted(rows, 'row')}.`;
}

function adviceOn({ store, from }: Copied, { rootKey, erasureJournal }: Settings): string[] {
  const remove = 'Remove it once the new store works and has a backup.';
  if (store === 'users')
    return [
      'Set FIELDKEY_USERS_DB_URL to the new users database before the next start.',
      `The source ${from} still holds users, and later deletions will not reach it. ${remove}`,
    ];
  return [
    'Set FIELDKEY_KEYS_DB_URL to the new key database before the next start.',
    rootKey.from === 'data-directory'
      ? `The root key is not in the copy, which opens only with ${rootKey.path}. Keep that file when you remove the source: move it to a safe place, and name it in FIELDKEY_ROOT_KEY_FILE.`
      : `The root key is not in the copy. Keep giving it from ${describeSource(rootKey)}.`,
    ...(erasureJournal
      ? ['Keep FIELDKEY_ERASURE_JOURNAL as it is: the copy goes on with it.']
      : []),
    `The source ${from} still holds keys, and later shreds will not reach them. ${remove}`,
  ];
}
