import { Postgres } from '../support/postgres';
import startSharedMariadb from '../support/start-shared-mariadb';
import { installPrisma } from './prisma/install';

export default async () => {
  installPrisma();
  const [{ port }] = await Promise.all([Postgres.create(), startSharedMariadb()]);
  process.env.TEST_POSTGRES_PORT = port;
};
