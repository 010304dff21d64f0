import { Postgres } from '../support/postgres';
import { cleanUp } from '../support/resources';

export default async () => {
  globalThis.stopSharedMariadb = cleanUp;
  process.env.TEST_POSTGRES_PORT = (await Postgres.create()).port;
};
