import { execFileSync } from 'node:child_process';
import { X509Certificate } from 'node:crypto';
import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../support/process';
import { temporaryFolder } from '../support/resources';

let folder;

const run = (program, ...args) =>
  execFileSync(program, args, { cwd: folder, stdio: 'pipe', encoding: 'utf8' });
const makeSecrets = () => run(join(ROOT, 'scripts/make-secrets.sh'));
const read = (name) => readFileSync(join(folder, 'secrets', name), 'utf8');

// Python 3.13 and later check certificates this strictly by default.
function expectStrictlyValid(service) {
  for (const purpose of ['sslserver', 'sslclient']) {
    const checks = ['-x509_strict', '-purpose', purpose, '-verify_hostname', service];
    const files = ['-CAfile', 'secrets/ca_cert', `secrets/${service}_cert`];
    expect(run('openssl', 'verify', ...checks, ...files)).toContain('OK');
  }
}

beforeEach(() => {
  folder = temporaryFolder();
  makeSecrets();
});

test.each(['cipher', 'users'])('the certificate of %s passes a strict check', (service) => {
  expectStrictlyValid(service);
  const certificate = new X509Certificate(read(`${service}_cert`));
  expect([certificate.ca, certificate.checkIP('127.0.0.1')]).toEqual([false, '127.0.0.1']);
});

test('without the certificate files it makes new ones, and keeps the other secrets', () => {
  const kept = ['root_key', 'keys_db_url'].map(read);
  for (const name of ['ca', 'cipher', 'users']) rmSync(join(folder, 'secrets', `${name}_cert`));
  makeSecrets();
  expectStrictlyValid('cipher');
  expect(['root_key', 'keys_db_url'].map(read)).toEqual(kept);
});
