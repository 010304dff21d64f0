import { type Command, Option } from 'commander';
import cluster from 'node:cluster';
import { withEphemeralService } from '../app/ephemeral';
import { locationsOf, type Side } from '../app/locations';
import { Server } from '../app/server';
import { isFirstOrOnlyProcess, reportStarted, superviseWorkers } from '../app/workers';
import { OperatorError } from '../common/base/errors';
import { announce, createLogger } from '../common/observability/logger';
import { Metrics } from '../common/observability/metrics';
import { onlyOption, wholeNumber } from './arguments';
import { loadSettings } from './locations';
import { onReloadSignal } from './reload-signal';
import { welcome } from './welcome';

interface ServeOptions {
  only?: Side;
  workers: number;
  ephemeral?: boolean;
}

export function addServeCommand(program: Command): void {
  program
    .command('serve')
    .description('run the service')
    .addOption(onlyOption('run one side alone'))
    .option('--workers <n>', 'processes that share the port', wholeNumber(1, 64), 1)
    .addOption(
      new Option(
        '--ephemeral',
        'for tests: a throwaway store on a free port; prints {url, token}',
      ).conflicts(['only', 'workers']),
    )
    .action(async ({ only, workers, ephemeral }: ServeOptions) => {
      if (ephemeral) await serveEphemeral();
      else if (workers > 1 && cluster.isPrimary) process.exitCode = await superviseWorkers(workers);
      // Once disconnected, a worker ends with the status that any command would.
      else await serve(only).finally(() => setImmediate(() => cluster.worker?.disconnect()));
    });
}

async function serveEphemeral(): Promise<void> {
  const stopRequested = new Promise((resolve) => {
    // `disconnect` is how a Node parent says that it is done, or gone.
    for (const event of ['SIGTERM', 'SIGINT', 'SIGHUP', 'disconnect']) process.on(event, resolve);
    if (process.connected === false) resolve(undefined);
    process.channel?.unref();
  });
  await withEphemeralService(createLogger('stderr'), (service) => {
    process.stdout.write(`${JSON.stringify(service)}\n`);
    return stopRequested;
  });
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
  onReloadSignal(() => {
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
    if (isFirstOrOnlyProcess()) announce(await welcome(server, settings));
    reportStarted(server.app.get(Metrics).registry);
    logger.info({ url: server.url }, 'listening');
    await stopRequested;
    logger.info('stopping');
    await server.sendCallersAway();
  } finally {
    await server.stop();
  }
}
