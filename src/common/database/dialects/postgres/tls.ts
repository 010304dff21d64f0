import { existsSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import type { ConnectionOptions } from 'node:tls';
import { OperatorError } from '../../../base/errors';
import { readSettingFile } from '../../../files/setting-file';
import type { Address, PostgresLocation } from './url';

const DEFAULT_FILES = {
  sslrootcert: 'root.crt',
  sslcert: 'postgresql.crt',
  sslkey: 'postgresql.key',
};

/**
 * The ways to connect that libpq would try, in its order; `false` is without TLS. pg gives the same
 * modes other meanings, so it never sees them. The files are read anew, since they may be renewed.
 */
export function tlsAttempts(
  location: PostgresLocation,
  { host }: Address,
): (ConnectionOptions | false)[] {
  if (location.sslmode === 'disable' || host.startsWith('/')) return [false];
  const tls = tlsOptions(location);
  if (location.sslmode === 'allow') return [false, tls];
  return location.sslmode === 'prefer' ? [tls, false] : [tls];
}

function tlsOptions({ sslmode, parameters }: PostgresLocation): ConnectionOptions {
  const read = (name: keyof typeof DEFAULT_FILES) => {
    const usual = join(homedir(), '.postgresql', DEFAULT_FILES[name]);
    const path = parameters[name] ?? (existsSync(usual) ? usual : undefined);
    if (path === undefined) return undefined;
    const text = readSettingFile(path, `the database URL's ${name} file`);
    // Node would take an empty list of authorities to mean its own.
    if (text.includes('-----BEGIN ')) return text;
    throw new OperatorError(`the database URL's ${name} file is not in PEM format`);
  };
  const isSystem = parameters.sslrootcert === 'system';
  const ca = isSystem ? undefined : read('sslrootcert');
  if (sslmode.startsWith('verify') && !ca && !isSystem)
    throw new OperatorError(
      `the database URL's sslmode=${sslmode} needs sslrootcert=FILE; for a public authority, use sslmode=verify-full&sslrootcert=system`,
    );
  const cert = read('sslcert');
  const key = cert && read('sslkey');
  if (cert && !key) throw new OperatorError("the database URL's sslcert needs sslkey=FILE");
  return {
    ...{ ca, cert, key, passphrase: parameters.sslpassword },
    // Given an authority, libpq checks the certificate in every mode.
    rejectUnauthorized: isSystem || ca !== undefined,
    ...(sslmode !== 'verify-full' && { checkServerIdentity: () => undefined }),
  };
}
