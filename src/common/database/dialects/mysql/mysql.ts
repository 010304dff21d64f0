import { escape, escapeId } from 'mysql2';
import type { EntityManager } from 'typeorm';
import { errorCodeOf } from '../../../base/errors';
import { readSettingFile } from '../../../files/setting-file';
import { Database, inList, type Insert, type SchemaOptions, type SqlValue } from '../../database';
import { type Dialect, isSameOnServer } from '../../dialect';
import { checkDurability } from './checks';
import { connectionError, fromMysqlError } from './errors';
import { MysqlHosts } from './hosts';
import { MysqlRunner } from './runner';
import { type MysqlLocation, parseMysqlUrl } from './url';

/** MySQL and MariaDB, alone or in a cluster. */
export const mysql: Dialect<MysqlLocation> = {
  urlForm: 'mysql://user:password@host:port/database, percent-encoding special characters',
  parseUrl: parseMysqlUrl,
  describe: ({ hosts, database }) =>
    `mysql://${hosts.map(({ host, port }) => `${host}:${port}`).join(',')}/${database}`,
  isSameDatabase: isSameOnServer,
  createDatabase: (location, timeoutMs, schema) => new MysqlDatabase(location, timeoutMs, schema),
  checkDurability,
  nativeSql: (sql) => sql,
  quote: (name) => escapeId(name, true),
  columnTypes: {
    binary: 'binary',
    varbinary: 'varbinary',
    blob: 'blob',
    varchar: 'varchar',
    text: 'text',
    mediumtext: 'mediumtext',
    int: 'int',
    bigint: 'bigint',
  },
  forUpdate: 'FOR UPDATE',
  // After a restart MySQL goes by the statistics it last saved, which may be of an empty table.
  forceIndex: (index = 'PRIMARY') => `FORCE INDEX (${index})`,
  oneOf: inList,
  onConflictAdd: (_table, _key, counter) =>
    `ON DUPLICATE KEY UPDATE ${counter} = ${counter} + VALUES(${counter})`,
  tablesSql:
    'SELECT table_name AS name FROM information_schema.tables WHERE table_schema = DATABASE()',
  otherSessionsSql: `SELECT IF(command = 'Sleep', time, 0) AS idle FROM information_schema.processlist
    WHERE db = DATABASE() AND user = SUBSTRING_INDEX(USER(), '@', 1) AND id <> CONNECTION_ID()`,
  toDatabaseError: fromMysqlError,
};

export class MysqlDatabase extends Database {
  readonly dialect = mysql;
  protected readonly hostCount: number;

  constructor(
    readonly location: MysqlLocation,
    readonly timeoutMs: number,
    schema: SchemaOptions,
    private readonly hosts = new MysqlHosts(location.hosts),
  ) {
    const { username, password, database, tls } = location;
    super({
      ...schema,
      ...{ type: 'mysql', username, password, database, ssl: tls && tlsOptions(tls) },
      charset: 'utf8mb4_bin',
      connectTimeout: Math.ceil(timeoutMs / location.hosts.length),
      bigNumberStrings: false,
      multipleStatements: true,
      trace: false,
      poolSize: 10,
      // Without TLS, caching_sha2_password needs the server's key after each restart of the server.
      // Whoever could swap that key on the way could take over the session just as well.
      extra: { queueLimit: 1000, stream: hosts.openSocket, allowPublicKeyRetrieval: true },
    });
    this.hostCount = location.hosts.length;
    this.driver.createQueryRunner = () => new MysqlRunner(this, hosts);
  }

  protected override connectOnce(): Promise<unknown> {
    return super.connectOnce().catch((error: unknown) => {
      this.hosts.closeSockets();
      this.hosts.failOver(this.hosts.generation);
      throw connectionError(errorCodeOf(error));
    });
  }

  override async destroy(): Promise<void> {
    // The pool never closes if a busy connection is destroyed after it was asked to quit.
    let timer: NodeJS.Timeout | undefined;
    const late = new Promise((resolve) => (timer = setTimeout(resolve, 1000)));
    await Promise.race([super.destroy().catch(() => undefined), late]);
    clearTimeout(timer);
    this.hosts.closeSockets();
  }

  async insert(manager: EntityManager, inserts: Insert[]): Promise<void> {
    if (inserts.length > 0) await manager.query(insertSql(inserts));
  }

  /** One round trip. The server stops at the first error, so COMMIT runs only after all else. */
  async insertAtomically(inserts: Insert[]): Promise<void> {
    await this.query(insertSql(inserts, 'BEGIN;', 'COMMIT'));
  }

  // A client cannot clear the server's logs and free pages; docs/erasure.md says what stays there.
  async scrub(): Promise<void> {}
  async finishScrub(): Promise<void> {}
}

function tlsOptions(tls: NonNullable<MysqlLocation['tls']>): object {
  const { caFile, certFile, keyFile, acceptsAnyName } = tls;
  const read = (path: string | undefined, option: string) =>
    path && readSettingFile(path, `the database URL's ssl-${option} file`);
  const files = { ca: read(caFile, 'ca'), cert: read(certFile, 'cert'), key: read(keyFile, 'key') };
  return { ...files, rejectUnauthorized: true, verifyIdentity: !acceptsAnyName };
}

// Sent as text: a prepared statement for every row count would exhaust the server's cache.
// The parts are joined once, because the text is long and every copy of it costs time.
function insertSql(inserts: Insert[], before = '', after = ''): string {
  const parts = [before];
  for (const { table, columns, rows, skipsDuplicates } of inserts) {
    let separator = `INSERT ${skipsDuplicates ? 'IGNORE ' : ''}INTO ${table} (${columns.join(',')}) VALUES (`;
    // Most values equal the one above them, and escaping is the costly part.
    const literals: string[] = [];
    let above: SqlValue[] = [];
    for (const row of rows) {
      for (let column = 0; column < row.length; column++) {
        const value = row[column] as SqlValue;
        if (value !== above[column]) literals[column] = literal(value);
        parts.push(separator, literals[column] as string);
        separator = ',';
      }
      [above, separator] = [row, '),('];
    }
    parts.push(');');
  }
  parts.push(after);
  return parts.join('');
}

function literal(value: SqlValue): string {
  return Buffer.isBuffer(value) ? `X'${value.toString('hex')}'` : escape(value);
}
