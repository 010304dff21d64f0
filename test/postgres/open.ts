import { databaseAt, parseDatabaseUrl } from '../../src/common/database/dialects';
import { onCleanUp } from '../support/resources';

export const SHARED_PORT = Number(process.env.TEST_POSTGRES_PORT);

export const HAS_TIME = { FIELDKEY_DB_TIMEOUT_MS: '60000' };

export const USER = {
  username: 'ann',
  password: 'correct horse battery',
  name: '张三',
  idcard: '11010519491231002X',
};

/** The database at a URL, with no tables of ours. */
export async function open(url, timeoutMs = 60_000) {
  const database = databaseAt(parseDatabaseUrl(url, 'SETTING'), timeoutMs, {});
  onCleanUp(() => database.isInitialized && database.destroy());
  return database.initialize();
}

export const failureOf = (promise) =>
  promise.then(
    () => Promise.reject(new Error('It did not fail')),
    (error) => error,
  );
