import type { Server } from 'node:https';
import { createSecureContext, type SecureContextOptions } from 'node:tls';
import { errorCodeOf, OperatorError } from '../base/errors';
import { isLoopback } from '../config/address';
import type { Settings, TlsFiles } from '../config/settings';
import { readSettingFile } from '../files/setting-file';

interface TlsMaterial {
  cert?: string;
  key?: string;
  ca?: string;
}

export function readTlsFiles(files: TlsFiles, prefix: string): TlsMaterial {
  const read = (path: string | undefined, what: string) =>
    path && readSettingFile(path, `the ${what} file of ${prefix}_*`);
  const material = {
    cert: read(files.certFile, 'certificate'),
    key: read(files.keyFile, 'key'),
    ca: read(files.caFile, 'CA'),
  };
  try {
    createSecureContext(material);
  } catch (error) {
    throw new OperatorError(
      `the files of ${prefix}_* are not usable (${errorCodeOf(error)}); give a PEM certificate and its key`,
    );
  }
  // Node skips what it cannot read in these two, and would fail only at the first handshake.
  if ([material.cert, material.ca].some((pem) => pem?.includes('BEGIN CERTIFICATE') === false))
    throw new OperatorError(`a file of ${prefix}_* holds no certificate; give it in PEM format`);
  return material;
}

/** The listener's TLS options, or undefined where plain HTTP is acceptable. */
export function listenerTls(settings: Settings): SecureContextOptions | undefined {
  const { tls, host, allowPlainHttp } = settings;
  if (tls.certFile) return { ...readTlsFiles(tls, 'FIELDKEY_TLS'), minVersion: 'TLSv1.2' };
  if (tls.caFile)
    throw new OperatorError(
      'FIELDKEY_TLS_CLIENT_CA_FILE needs HTTPS; set FIELDKEY_TLS_CERT_FILE and FIELDKEY_TLS_KEY_FILE',
    );
  if (!isLoopback(host) && !allowPlainHttp)
    throw new OperatorError(
      `plain HTTP on ${host} would expose tokens and values; set FIELDKEY_TLS_CERT_FILE and FIELDKEY_TLS_KEY_FILE, or FIELDKEY_ALLOW_PLAIN_HTTP=true behind a TLS proxy`,
    );
  return undefined;
}

export function reloadListenerTls(server: Server, settings: Settings): void {
  const options = listenerTls(settings);
  if (options) server.setSecureContext(options);
}
