import { Postgres } from '../support/postgres';
import startSharedMariadb from '../support/start-shared-mariadb';

export default async () => {
  const [{ port }] = await Promise.all([Postgres.create(), startSharedMariadb()]);
  process.env.TEST_POSTGRES_PORT = port;
};
