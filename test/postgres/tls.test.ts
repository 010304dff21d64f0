// Each URL goes to psql as well, so libpq itself says what it means.
import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { makeAuthority } from '../support/certificates';
import { Postgres, postgresProgram } from '../support/postgres';
import { temporaryFolder, withCleanUp } from '../support/resources';
import { failureOf, open, SHARED_PORT } from './open';

const IS_ENCRYPTED = 'SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()';

const ACCESS = `local all all trust
host all postgres 127.0.0.1/32 trust
host all either 127.0.0.1/32 scram-sha-256
hostssl all tls_only 127.0.0.1/32 trust
hostnossl all plain_only 127.0.0.1/32 trust
hostssl all cleartext 127.0.0.1/32 password
hostssl all certified 127.0.0.1/32 cert`;

let server, words;

beforeAll(async () => {
  const [authority, stranger] = [makeAuthority(), makeAuthority()];
  const [own, client] = [authority.issue('db', 'DNS:localhost'), authority.issue('certified')];
  server = await Postgres.install();
  server.configure({
    ssl: 'on',
    ssl_cert_file: server.write('server.crt', own.cert),
    ssl_key_file: server.write('server.key', own.key),
    ssl_ca_file: server.write('ca.crt', authority.ca),
    hba_file: server.write('access.conf', ACCESS),
  });
  await server.start();
  for (const role of ['either', 'tls_only', 'plain_only', 'cleartext', 'certified'])
    await server.query(`CREATE ROLE ${role} LOGIN PASSWORD 'secret'`);
  words = {
    NAME: `localhost:${server.port}/postgres`,
    ADDRESS: `127.0.0.1:${server.port}/postgres`,
    SOCKET: `${encodeURIComponent(server.folder)}:${server.port}/postgres`,
    NO_TLS: `127.0.0.1:${SHARED_PORT}/postgres`,
    CA: authority.caFile,
    STRANGER: stranger.caFile,
    CERT: client.certFile,
    KEY: client.keyFile,
  };
});

const urlOf = (template) => `postgres://${template.replace(/[A-Z_]{2,}/g, (word) => words[word])}`;
const named = (isEncrypted) => (isEncrypted ? 'encrypted' : 'plain');

async function withLibpq(url) {
  const options = { env: { HOME: temporaryFolder() } };
  const psql = promisify(execFile)(postgresProgram('psql'), ['-wAtc', IS_ENCRYPTED, url], options);
  return psql.then(
    ({ stdout }) => named(stdout.trim() === 't'),
    () => 'refused',
  );
}

function withFieldkey(url) {
  return withCleanUp(async () => {
    const database = await open(url).catch(() => undefined);
    return database ? named((await database.query(IS_ENCRYPTED))[0].ssl) : 'refused';
  });
}

test.each([
  ['either:secret@ADDRESS', 'encrypted'],
  ['either:wrong@ADDRESS', 'refused'],
  ['either@ADDRESS', 'refused'],
  ['either:secret@ADDRESS?sslmode=disable', 'plain'],
  ['either:secret@ADDRESS?sslmode=allow', 'plain'],
  ['tls_only@ADDRESS?sslmode=allow', 'encrypted'],
  ['tls_only@ADDRESS?sslmode=disable', 'refused'],
  ['plain_only@ADDRESS?sslmode=prefer', 'plain'],
  ['plain_only@ADDRESS?sslmode=require', 'refused'],
  ['postgres@NO_TLS?sslmode=prefer', 'plain'],
  ['postgres@NO_TLS?sslmode=require', 'refused'],
  ['postgres@ADDRESS?sslmode=prefer&sslrootcert=STRANGER', 'plain'],
  ['postgres@ADDRESS?sslmode=require', 'encrypted'],
  ['postgres@ADDRESS?sslmode=require&sslrootcert=CA', 'encrypted'],
  ['postgres@ADDRESS?sslmode=require&sslrootcert=STRANGER', 'refused'],
  ['postgres@ADDRESS?sslmode=verify-ca', 'refused'],
  ['postgres@ADDRESS?sslmode=verify-ca&sslrootcert=CA', 'encrypted'],
  ['postgres@ADDRESS?sslmode=verify-ca&sslrootcert=STRANGER', 'refused'],
  ['postgres@ADDRESS?sslmode=verify-full&sslrootcert=CA', 'refused'],
  ['postgres@NAME?sslmode=verify-full&sslrootcert=CA', 'encrypted'],
  ['postgres@NAME?sslmode=verify-full&sslrootcert=STRANGER', 'refused'],
  ['postgres@NAME?sslmode=verify-full&sslrootcert=system', 'refused'],
  ['postgres@NAME?sslmode=verify-full', 'refused'],
  ['postgres@SOCKET?sslmode=verify-full', 'plain'],
  ['certified@ADDRESS?sslmode=require', 'refused'],
  ['certified@ADDRESS?sslmode=require&sslcert=CERT&sslkey=KEY', 'encrypted'],
  ['certified@ADDRESS?sslmode=require&sslcert=CERT', 'refused'],
  ['either:secret@ADDRESS?sslmode=require&channel_binding=require', 'encrypted'],
  ['either:secret@ADDRESS?sslmode=disable&channel_binding=require', 'refused'],
  ['cleartext:secret@ADDRESS?sslmode=require', 'encrypted'],
  ['cleartext:secret@ADDRESS?sslmode=require&channel_binding=require', 'refused'],
  ['tls_only@ADDRESS?sslmode=require&channel_binding=require', 'refused'],
])('%s is %s', async (template, expected) => {
  const url = urlOf(template);
  expect([await withLibpq(url), await withFieldkey(url)]).toEqual([expected, expected]);
});

test.each([
  ['either:hunter2@ADDRESS', /28P01.*password/],
  ['either:hunter2@ADDRESS?sslmode=allow', /28P01.*password/],
  ['postgres@NO_TLS?sslmode=require', /NO_TLS_ON_SERVER.*sslmode/],
  ['postgres@ADDRESS?sslmode=verify-full&sslrootcert=CA', /ALTNAME.*certificate/],
  ['postgres@ADDRESS?sslmode=verify-ca&sslrootcert=STRANGER', /sslrootcert/],
  ['postgres@ADDRESS?sslmode=verify-ca', /needs sslrootcert/],
  ['postgres@ADDRESS?sslmode=require&sslrootcert=/missing', /cannot read .*sslrootcert/],
  ['postgres@ADDRESS?sslmode=require&sslrootcert=/dev/null', /sslrootcert file is not in PEM/],
  ['tls_only@ADDRESS?channel_binding=require', /NO_CHANNEL_BINDING/],
])('the refusal of %s names its cause', async (template, cause) => {
  const { message } = await failureOf(open(urlOf(template)));
  expect(message).toMatch(cause);
  expect(message).not.toContain('hunter2');
});
