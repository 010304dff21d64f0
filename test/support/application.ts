import 'reflect-metadata';
import pino from 'pino';
import { Application } from '../../src/app/application';
import { Environment } from '../../src/common/config/environment';
import { Settings } from '../../src/common/config/settings';
import { onCleanUp } from './resources';

export const silentLogger = pino({ level: 'silent' });

export function settingsOf(store, env) {
  const variables = { ...store.env, FIELDKEY_DATA_DIR: store.dataFolder, ...env };
  return new Settings(new Environment(variables));
}

/** The cipher side in this process and without background work, so its keyring never refreshes. */
export async function openApplication(store, logger = silentLogger) {
  const settings = settingsOf(store);
  const app = await Application.open(settings, logger, { keys: settings.keysDatabase() });
  onCleanUp(() => app.close());
  return app;
}
