import { MysqlDatabase } from '../../../src/common/database/dialects/mysql/mysql';
import { eventually } from '../../support/resources';

test('closing ends, though a busy connection is given up meanwhile', async () => {
  const hosts = [{ host: '127.0.0.1', port: Number(process.env.TEST_MARIADB_PORT) }];
  const location = { dialect: 'mysql', hosts, username: 'root', password: '', database: 'mysql' };
  const database = await new MysqlDatabase(location, 20_000, {}).initialize();
  const connection = await database.createQueryRunner().connect();
  connection.query('SELECT SLEEP(5)', () => {});

  let isClosed = false;
  void database.destroy().then(() => (isClosed = true));
  await new Promise(setImmediate);
  // As a deadline does. The driver then never answers the pool's request to quit.
  connection.destroy();
  await eventually(() => expect(isClosed).toBe(true), 10_000);
});
