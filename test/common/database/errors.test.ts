import { fromMysqlError } from '../../../src/common/database/dialects/mysql/errors';

// MySQL gives the last two to an account that may not see the parent table.
test.each([1451, 1452, 1216, 1217])('error %i is a broken foreign key', (errno) =>
  expect(fromMysqlError({ errno, sqlState: '23000' }).kind).toBe('foreign_key'),
);

test.each([
  ['ER_SERVER_OFFLINE_MODE', /offline mode/],
  ['ER_PLUGIN_IS_NOT_LOADED', /account exists.*caching_sha2_password/],
])('%s names its cure', (code, cure) =>
  expect(fromMysqlError({ code, sqlState: 'HY000' }).message).toMatch(cure),
);
