import {
  describeLocation,
  isSameDatabase,
  parseDatabaseUrl,
} from '../../../src/common/database/dialects';

const parse = (url) => parseDatabaseUrl(url, 'SETTING');

// Parsed only: nothing connects to these.
test.each([
  [
    'RDS',
    'postgresql://app:pw@keys.c9akciq32.eu-west-1.rds.amazonaws.com:5432/keys?sslmode=verify-full&sslrootcert=/certs/global-bundle.pem',
    { sslmode: 'verify-full', parameters: { sslrootcert: '/certs/global-bundle.pem' } },
  ],
  [
    'Cloud SQL, by its socket',
    'postgresql://app:pw@/keys?host=/cloudsql/project:europe-west1:instance',
    { hosts: [{ host: '/cloudsql/project:europe-west1:instance', port: 5432 }] },
  ],
  [
    'Cloud SQL, with an IAM name',
    'postgresql://app%40project.iam@10.0.0.3/keys?sslmode=verify-ca&sslrootcert=ca.pem&sslcert=c.pem&sslkey=k.pem',
    { username: 'app@project.iam', password: '', sslmode: 'verify-ca' },
  ],
  [
    'Supabase',
    'postgres://postgres.abcdefgh:pw@aws-0-eu-west-1.pooler.supabase.com:6543/postgres?pgbouncer=true',
    { username: 'postgres.abcdefgh', hosts: [{ port: 6543 }], sslmode: 'prefer' },
  ],
  [
    'Neon',
    'postgresql://app:pw@ep-a-1-pooler.us-east-2.aws.neon.tech/neondb?sslmode=require&channel_binding=require&options=endpoint%3Dep-a-1',
    { sslmode: 'require', parameters: { channel_binding: 'require', options: 'endpoint=ep-a-1' } },
  ],
  [
    'CloudNativePG',
    'postgresql://app:pw@cluster-rw.default:5432/app',
    { hosts: [{ host: 'cluster-rw.default', port: 5432 }], database: 'app' },
  ],
  [
    'several hosts',
    'postgres://app@a,[::1]:5433,%2Frun%2Fpostgresql/keys?target_session_attrs=read-write',
    {
      hosts: [
        { host: 'a', port: 5432 },
        { host: '::1', port: 5433 },
        { host: '/run/postgresql', port: 5432 },
      ],
    },
  ],
  [
    'parameters alone',
    'postgres://?host=a,b&port=7&user=app&password=a+b%26&dbname=keys&ssl=true',
    { hosts: [{ port: 7 }, { host: 'b', port: 7 }], password: 'a+b&', sslmode: 'require' },
  ],
  ['odd characters', 'postgres://app:a:b?c#d@e%2F@h/k', { password: 'a:b?c#d@e/' }],
  ['public authorities', 'postgres://app@h/k?sslrootcert=system', { sslmode: 'verify-full' }],
])('the URL of %s is read as libpq reads it', (_, url, expected) => {
  expect(parse(url)).toMatchObject({ dialect: 'postgres', ...expected });
});

test.each([
  ['h/k?supa=base-pooler.x', 'supa'],
  ['h/k?sslcrl=revoked.pem', 'sslcrl'],
  ['h/k?sslMode=require', 'sslMode'],
  ['h/k?constructor=1', 'constructor'],
  ['h/k?sslmode=no-verify', 'sslmode'],
  ['h/k?sslmode=', 'sslmode'],
  ['h/k?ssl=false', 'ssl'],
  ['h/k?target_session_attrs=standby', 'target_session_attrs'],
  ['h/k?gssencmode=require', 'gssencmode'],
  ['h/k?connect_timeout=soon', 'connect_timeout'],
  ['h/k?sslmode=require&sslrootcert=system', 'verify-full'],
  ['h/k?sslnegotiation=direct', 'sslnegotiation'],
  ['h/k?password=a&hunter2', 'a parameter'],
  ['h', 'is not valid'],
  ['/k', 'is not valid'],
  ['h:99999/k', 'is not valid'],
  ['h/k%', 'is not valid'],
  ['h/k?port=1,2', 'is not valid'],
])('%s is refused, with "%s" and without the password', (rest, words) => {
  const attempt = () => parse(`postgres://app:hunter2@${rest}`);
  expect(attempt).toThrow(new RegExp(`^SETTING .*${words}`));
  expect(attempt).not.toThrow('hunter2');
});

test('a password with a bare slash is refused, and no piece of it is shown', () => {
  const attempt = () => parse('postgres://app:12/x?hunter2=y@h/k');
  expect(attempt).toThrow('SETTING');
  expect(attempt).not.toThrow('hunter2');
});

test.each([
  ['a@h,i/k', 'b@i:5432/k', true],
  ['a.one@h/k', 'a.two@h/k', true],
  ['a@h/k', 'a@h/u', false],
  ['a.one@eu.pooler.supabase.com/postgres', 'b.one@eu.pooler.supabase.com/postgres', true],
  ['a.one@eu.pooler.supabase.com/postgres', 'a.two@eu.pooler.supabase.com/postgres', false],
])('%s and %s are one database: %s', (one, other, expected) => {
  expect(isSameDatabase(parse(`postgres://${one}`), parse(`postgres://${other}`))).toBe(expected);
});

test('a description holds no account', () => {
  expect(describeLocation(parse('postgres://app@a,b:1/k?password=hunter2'))).toBe(
    'postgres://a:5432,b:1/k',
  );
});
