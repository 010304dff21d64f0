import { type Command, Option } from 'commander';
import { Server } from '../app/server';
import { locationsOf, type Side } from '../app/stores';
import { OperatorError } from '../platform/errors';
import { createLogger } from '../platform/logger';
import { note } from './output';
import { loadSettings } from './run';
import { welcome } from './welcome';

export function addServeCommand(program: Command): void {
  program
    .command('serve')
    .description('run the service')
    .addOption(new Option('--only <side>', 'run one side alone').choices(['cipher', 'users']))
    .action(({ only }: { only?: Side }) => serve(only));
}

async function serve(only?: Side): Promise<void> {
  const settings = loadSettings();
  if (settings.cipherUrl && !only)
    throw new OperatorError(
      'FIELDKEY_CIPHER_URL is for a separate user service; add --only users, or unset it',
    );
  const logger = createLogger('stdout');
  const server = await Server.start(settings, logger, locationsOf(settings, only));
  const stopRequested = new Promise((resolve) => {
    process.on('SIGTERM', resolve).on('SIGINT', resolve);
  });
  process.on('SIGHUP', () => {
    try {
      server.reloadCredentials();
      logger.info('credentials reloaded');
    } catch (err) {
      logger.error({ err }, 'credentials not reloaded; the previous ones stay in use');
    }
  });
  try {
    for (const name of settings.unknownNames) logger.warn({ name }, 'not a setting, and ignored');
    if (only === 'users' && settings.hasKeyStoreCredentials)
      logger.warn(
        'a separate user service never reads the root key or the key database; unset them',
      );
    note(await welcome(server, settings));
    logger.info({ url: server.url }, 'listening');
    await stopRequested;
    logger.info('stopping');
  } finally {
    await server.stop();
  }
}
