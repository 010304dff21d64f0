import { OperatorError } from '../../../base/errors';

export interface MysqlLocation {
  dialect: 'mysql';
  file?: undefined;
  hosts: { host: string; port: number }[];
  username: string;
  password: string;
  database: string;
  tls?: { caFile?: string; certFile?: string; keyFile?: string; acceptsAnyName?: true };
}

const MYSQL_URL = /^(?:mysql|mariadb):\/\/(.*)@([^/@]+)(\/.*)$/;
const OPTIONS = ['ssl', 'ssl-ca', 'ssl-cert', 'ssl-key', 'ssl-mode'];

export function parseMysqlUrl(text: string, setting: string): MysqlLocation | undefined {
  const [, account, hostList, rest] = MYSQL_URL.exec(text) ?? [];
  try {
    // URL knows one host only, so the list is read as one URL per host.
    const urls = hostList?.split(',').map((host) => new URL(`mysql://${account}@${host}${rest}`));
    const first = urls?.[0];
    if (!first || !/^\/[^/]+$/.test(first.pathname) || first.hash) return undefined;
    return {
      dialect: 'mysql',
      hosts: urls.map(({ hostname, port }) => ({
        host: hostname.replace(/^\[|\]$/g, ''),
        port: Number(port || 3306),
      })),
      username: decodeURIComponent(first.username),
      password: decodeURIComponent(first.password),
      database: decodeURIComponent(first.pathname.slice(1)),
      tls: parseTlsOptions(first.searchParams, setting),
    };
  } catch (error) {
    if (error instanceof OperatorError) throw error;
    return undefined;
  }
}

function parseTlsOptions(options: URLSearchParams, setting: string): MysqlLocation['tls'] {
  // An option that was ignored could leave a connection unencrypted without anyone noticing.
  const unknown = [...options.keys()].some((name) => !OPTIONS.includes(name));
  if (unknown || (options.get('ssl') ?? 'true') !== 'true')
    throw new OperatorError(
      `${setting} has an unknown option; use ssl=true, ssl-ca=FILE, ssl-cert=FILE, ssl-key=FILE or ssl-mode=VERIFY_CA`,
    );
  if (options.size === 0) return undefined;
  return {
    caFile: options.get('ssl-ca') ?? undefined,
    certFile: options.get('ssl-cert') ?? undefined,
    keyFile: options.get('ssl-key') ?? undefined,
    ...(checksAuthorityAlone(options, setting) && { acceptsAnyName: true }),
  };
}

function checksAuthorityAlone(options: URLSearchParams, setting: string): boolean {
  if (!options.has('ssl-mode')) return false;
  const mode = options.getAll('ssl-mode').join().toUpperCase();
  if (mode === 'VERIFY_IDENTITY') return false;
  if (mode !== 'VERIFY_CA')
    throw new OperatorError(
      `${setting} has an ssl-mode that is not offered; use VERIFY_IDENTITY or VERIFY_CA`,
    );
  if (options.get('ssl-ca')) return true;
  throw new OperatorError(
    `${setting} needs ssl-ca=FILE with VERIFY_CA, or anyone's public certificate would pass`,
  );
}
