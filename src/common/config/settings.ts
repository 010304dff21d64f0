import { join, resolve } from 'node:path';
import { OperatorError } from '../base/errors';
import { LIMITS } from '../base/limits';
import { type DatabaseLocation, fileLocation, parseDatabaseUrl } from '../database/dialects';
import { isAddressOrRange } from './address';
import type { Environment } from './environment';
import { parseTransitMounts } from './transit-mounts';

export type RootKeySetting =
  | { from: 'variable'; text: string }
  | { from: 'file' | 'data-directory'; path: string }
  | { from: 'command'; command: string }
  | { from: 'url'; read: () => string };

export interface TlsFiles {
  certFile?: string;
  keyFile?: string;
  caFile?: string;
}

/** Every setting, checked. Secrets are functions, so a side that needs none reads none. */
export class Settings {
  readonly host = this.env.text('FIELDKEY_HOST') ?? '127.0.0.1';
  readonly port = this.env.integer('FIELDKEY_PORT', 0, 65535) ?? 3000;
  readonly dataDirectory = resolve(this.env.text('FIELDKEY_DATA_DIR') ?? '.fieldkey');
  readonly logRequests = this.env.choice('FIELDKEY_LOG_REQUESTS', ['all', 'refused']) ?? 'all';

  readonly keysDatabase = this.database('FIELDKEY_KEYS_DB_URL', 'keys.db');
  readonly usersDatabase = this.database('FIELDKEY_USERS_DB_URL', 'users.db');
  readonly databaseTimeoutMs = this.env.integer('FIELDKEY_DB_TIMEOUT_MS', 100, 600_000) ?? 5000;
  readonly erasureJournal = this.env.secret('FIELDKEY_ERASURE_JOURNAL');
  /**
   * What a start does without the store's journal: begin one only if the store never had one, stop in
   * any case, or accept the loss. A command sets it. No variable does, as that would outlast one loss.
   */
  readonly missingJournal: 'begin' | 'stop' | 'accept' = 'begin';
  readonly rootKey = this.rootKeySetting();
  readonly rootKeyPin = this.env.secret('FIELDKEY_ROOT_KEY_PIN');
  readonly rootKeyToken = this.env.secret('FIELDKEY_ROOT_KEY_TOKEN');
  readonly rootKeyWaitSeconds = this.env.integer('FIELDKEY_ROOT_KEY_WAIT_SECONDS', 0, 3600) ?? 30;
  readonly rootKeyProbeSeconds =
    this.env.integer('FIELDKEY_ROOT_KEY_PROBE_SECONDS', 1, 86_400) ?? 60;
  readonly transitMounts = parseTransitMounts(this.env.text('FIELDKEY_TRANSIT_MOUNTS'));

  readonly tls = this.tlsFiles('FIELDKEY_TLS', 'FIELDKEY_TLS_CLIENT_CA_FILE');
  readonly allowPlainHttp =
    this.env.choice('FIELDKEY_ALLOW_PLAIN_HTTP', ['true', 'false']) === 'true';
  readonly trustedProxies = this.addressList('FIELDKEY_TRUSTED_PROXIES');
  readonly rateLimit = this.env.integer('FIELDKEY_RATE_LIMIT', 1, 1_000_000);
  readonly requestTimeoutMs =
    this.env.integer('FIELDKEY_REQUEST_TIMEOUT_MS', 1000, 600_000) ?? 30_000;
  readonly keepAliveTimeoutMs =
    this.env.integer('FIELDKEY_KEEP_ALIVE_TIMEOUT_MS', 1000, 86_400_000) ?? 72_000;
  readonly shutdownDelaySeconds = this.env.integer('FIELDKEY_SHUTDOWN_DELAY_SECONDS', 0, 600) ?? 0;

  readonly cipherUrl = this.env.text('FIELDKEY_CIPHER_URL');
  readonly cipherToken = this.env.secret('FIELDKEY_CIPHER_TOKEN');
  readonly cipherTls = this.tlsFiles('FIELDKEY_CIPHER', 'FIELDKEY_CIPHER_CA_FILE');

  readonly bcryptCost = this.env.integer('FIELDKEY_BCRYPT_COST', 4, 16) ?? 12;
  readonly idcardRules = this.env.choice('FIELDKEY_IDCARD_RULES', ['any', 'cn']) ?? 'any';
  readonly sessionSeconds = this.env.integer('FIELDKEY_SESSION_SECONDS', 1, 86_400) ?? 900;
  readonly adminReadsPerHour = this.env.integer(
    'FIELDKEY_ADMIN_READS_PER_HOUR',
    1,
    LIMITS.readsPerHour,
  );

  constructor(private readonly env: Environment) {}

  get unknownNames(): string[] {
    return this.env.unusedNames();
  }

  get hasKeyStoreCredentials(): boolean {
    const url = this.env.secret('FIELDKEY_KEYS_DB_URL');
    const secret = url ?? this.rootKeyPin ?? this.rootKeyToken;
    return secret !== undefined || this.rootKey.from !== 'data-directory';
  }

  private database(name: string, defaultFile: string): () => DatabaseLocation {
    const url = this.env.secret(name);
    const path = join(this.dataDirectory, defaultFile);
    return () => (url ? parseDatabaseUrl(url(), name) : fileLocation(path));
  }

  private rootKeySetting(): RootKeySetting {
    const text = this.env.text('FIELDKEY_ROOT_KEY');
    const path = this.env.text('FIELDKEY_ROOT_KEY_FILE');
    const command = this.env.text('FIELDKEY_ROOT_KEY_COMMAND');
    const read = this.env.secret('FIELDKEY_ROOT_KEY_URL');
    if ([text, path, command, read].filter(Boolean).length > 1)
      throw new OperatorError(
        'more than one of FIELDKEY_ROOT_KEY, FIELDKEY_ROOT_KEY_FILE, FIELDKEY_ROOT_KEY_COMMAND and FIELDKEY_ROOT_KEY_URL is set; keep one',
      );
    if (text) return { from: 'variable', text };
    if (path) return { from: 'file', path };
    if (command) return { from: 'command', command };
    if (read) return { from: 'url', read };
    return { from: 'data-directory', path: join(this.dataDirectory, 'root.key') };
  }

  private tlsFiles(prefix: string, caSetting: string): TlsFiles {
    const certFile = this.env.text(`${prefix}_CERT_FILE`);
    const keyFile = this.env.text(`${prefix}_KEY_FILE`);
    if (!certFile !== !keyFile)
      throw new OperatorError(`${prefix}_CERT_FILE and ${prefix}_KEY_FILE go together; set both`);
    return { certFile, keyFile, caFile: this.env.text(caSetting) };
  }

  private addressList(name: string): string[] {
    const entries = this.env.text(name)?.split(/\s*,\s*/) ?? [];
    if (!entries.every(isAddressOrRange))
      throw new OperatorError(`${name} is not valid; list IP addresses or CIDR ranges with commas`);
    return entries;
  }
}
