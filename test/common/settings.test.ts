import { Environment } from '../../src/common/config/environment';
import { Settings } from '../../src/common/config/settings';
import { parseTime } from '../../src/common/base/time';
import { parseDatabaseUrl } from '../../src/common/database/dialects';

const settings = (variables) => new Settings(new Environment(variables));

test('the defaults are loopback, port 3000 and cost 12', () => {
  expect(settings({})).toMatchObject({ host: '127.0.0.1', port: 3000, bcryptCost: 12 });
});

test.each([
  ['FIELDKEY_PORT', '65536'],
  ['FIELDKEY_PORT', '80x'],
  ['FIELDKEY_BCRYPT_COST', '31'],
  ['FIELDKEY_IDCARD_RULES', 'china'],
  ['FIELDKEY_ALLOW_PLAIN_HTTP', 'yes'],
  ['FIELDKEY_TRUSTED_PROXIES', '127.0.0.1/33'],
  ['FIELDKEY_TLS_CERT_FILE', 'without-its-key.pem'],
])('%s=%s is refused by name', (name, value) => {
  expect(() => settings({ [name]: value })).toThrow(name);
});

test('a misspelt setting is noticed', () => {
  const { unknownNames } = settings({ FIELDKEY_KEY_DB_URL: 'x', FIELDKEY_PORT: '1', OTHER: 'y' });
  expect(unknownNames).toEqual(['FIELDKEY_KEY_DB_URL']);
});

test('a database URL may have several hosts, escapes and TLS', () => {
  expect(
    parseDatabaseUrl('mysql://app:p%40%2Fs@a:3307,b,[::1]:9/keys?ssl-ca=ca.pem', 'URL'),
  ).toEqual({
    dialect: 'mysql',
    username: 'app',
    password: 'p@/s',
    database: 'keys',
    hosts: [
      { host: 'a', port: 3307 },
      { host: 'b', port: 3306 },
      { host: '::1', port: 9 },
    ],
    tls: { caFile: 'ca.pem' },
  });
});

test.each([
  'oracle://app:hunter2@host/keys',
  'mysql://app:hunter2@host',
  'mysql://app:hunter2@host:port/keys',
  'mysql://app:hunter2%zz@host/keys',
  'mysql://app:hunter2@host/keys?sslmode=require',
])('%s is refused without repeating the password', (url) => {
  expect(() => parseDatabaseUrl(url, 'SETTING')).toThrow(/^SETTING (?!.*hunter2)/);
});

test.each([
  ['2030-01-31', Date.UTC(2030, 0, 31)],
  ['2030-01-31T08:00:00+08:00', Date.UTC(2030, 0, 31)],
  ['2030-01-31T08:00:00', undefined],
  ['2030-02-30', undefined],
  ['01/02/2030', undefined],
])('the time %s reads as %p', (text, time) => expect(parseTime(text)).toBe(time));
