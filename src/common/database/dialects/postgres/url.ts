import { OperatorError } from '../../../base/errors';

const SSL_MODES = ['disable', 'allow', 'prefer', 'require', 'verify-ca', 'verify-full'] as const;

export interface Address {
  /** A name, an IP address, or the folder of a Unix socket. */
  host: string;
  port: number;
}

export interface PostgresLocation {
  dialect: 'postgres';
  file?: undefined;
  hosts: Address[];
  username: string;
  password: string;
  database: string;
  sslmode: (typeof SSL_MODES)[number];
  /** The URL's other parameters, by libpq's names. */
  parameters: Partial<Record<keyof typeof PARAMETERS, string>>;
}

/** The values that each may have. An empty list allows any. */
const PARAMETERS = {
  host: [],
  port: [],
  user: [],
  password: [],
  dbname: [],
  sslmode: SSL_MODES,
  sslrootcert: [],
  sslcert: [],
  sslkey: [],
  sslpassword: [],
  sslnegotiation: ['postgres', 'direct'],
  channel_binding: ['disable', 'prefer', 'require'],
  application_name: [],
  options: [],
  connect_timeout: [],
  // These ask for what happens anyway.
  target_session_attrs: ['any', 'read-write', 'primary'],
  gssencmode: ['disable'],
  pgbouncer: ['true'],
} satisfies Record<string, readonly string[]>;

// The URL class knows neither a list of hosts nor an empty host, and reads + as a space.
const POSTGRES_URL = /^postgres(?:ql)?:\/\/(?:([^/]*)@)?([^/?@]*)(?:\/([^/?@#]*))?(?:\?([^#]*))?$/;
const HOST_AND_PORT = /^(?:\[([^\]]+)\]|([^:]*))(?::(\d*))?$/;

export function parsePostgresUrl(text: string, setting: string): PostgresLocation | undefined {
  const match = POSTGRES_URL.exec(text);
  if (!match) return undefined;
  const [, account = '', hostList = '', path = '', query = ''] = match;
  try {
    const { host, port, user, password, dbname, ...parameters } = parseParameters(query, setting);
    const [name, secret] = splitAt(account, ':');
    const hosts = parseHosts(hostList, host, port);
    const [username, database] = [user ?? name, dbname ?? decodeURIComponent(path)];
    if (!hosts || !username || !database) return undefined;
    const sslmode = sslModeOf(parameters, setting);
    return {
      dialect: 'postgres',
      ...{ hosts, username, password: password ?? secret, database, sslmode, parameters },
    };
  } catch (error) {
    if (error instanceof URIError) return undefined;
    throw error;
  }
}

/** Decodes the two parts. */
function splitAt(text: string, separator: string): [string, string] {
  const [first = '', ...rest] = text.split(separator);
  return [decodeURIComponent(first), decodeURIComponent(rest.join(separator))];
}

function parseHosts(list: string, hostParameter?: string, portParameter?: string) {
  const parts = list.split(',').map((entry) => HOST_AND_PORT.exec(entry));
  if (!parts.every((part) => part !== null)) return undefined;
  const names =
    hostParameter?.split(',') ?? parts.map((part) => decodeURIComponent(part[1] ?? part[2] ?? ''));
  const ports = portParameter?.split(',') ?? parts.map((part) => part[3]);
  if (ports.length !== 1 && ports.length !== names.length) return undefined;
  const hosts = names.map((host, at) => ({ host, port: Number(ports[at % ports.length] || 5432) }));
  const isPort = (port: number) => Number.isInteger(port) && port > 0 && port < 2 ** 16;
  return hosts.every(({ host, port }) => host && isPort(port)) ? hosts : undefined;
}

// A parameter that was ignored could leave a connection unencrypted without anyone noticing.
function parseParameters(query: string, setting: string): PostgresLocation['parameters'] {
  const parameters: Record<string, string> = {};
  for (const pair of query.split('&').filter(Boolean)) {
    const [name, value] = splitAt(pair === 'ssl=true' ? 'sslmode=require' : pair, '=');
    if (!Object.hasOwn(PARAMETERS, name)) {
      // Anything but a plain name may be a piece of a password.
      const which = /^[\w-]{1,40}=[^@]*$/.test(pair) ? `the parameter ${name}` : 'a parameter';
      throw new OperatorError(
        `${setting} has ${which}, which is not supported; docs/databases.md lists those that are`,
      );
    }
    const allowed: readonly string[] = PARAMETERS[name as keyof typeof PARAMETERS];
    if (allowed.length > 0 && !allowed.includes(value))
      throw new OperatorError(`${setting} needs ${name} to be ${allowed.join(' or ')}`);
    if (name === 'connect_timeout' && !/^\d{1,6}$/.test(value))
      throw new OperatorError(`${setting} needs connect_timeout to be a number of seconds`);
    if (value) parameters[name] = value;
  }
  return parameters;
}

function sslModeOf(parameters: PostgresLocation['parameters'], setting: string) {
  const trustsPublicAuthorities = parameters.sslrootcert === 'system';
  const mode = parameters.sslmode ?? (trustsPublicAuthorities ? 'verify-full' : 'prefer');
  if (trustsPublicAuthorities && mode !== 'verify-full')
    throw new OperatorError(
      `${setting} needs sslmode=verify-full with sslrootcert=system, or anyone's public certificate would pass`,
    );
  if (parameters.sslnegotiation === 'direct' && !/^(require|verify)/.test(mode))
    throw new OperatorError(
      `${setting} needs sslmode=require or stricter with sslnegotiation=direct`,
    );
  return mode as PostgresLocation['sslmode'];
}
