import { escape } from 'mysql2';
import type { EntityManager } from 'typeorm';
import { errorCodeOf } from '../../../base/errors';
import { readSettingFile } from '../../../files/setting-file';
import { Database, type Insert, type SqlValue } from '../../database';
import { DatabaseError } from '../../database-error';
import type { SchemaOptions } from '../../naming';
import type { MysqlLocation } from '..';
import { mysqlWarnings } from './checks';
import { MysqlHosts } from './hosts';
import { MysqlRunner } from './runner';

export class MysqlDatabase extends Database {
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
    this.driver.createQueryRunner = () => new MysqlRunner(this, hosts);
  }

  override initialize(): Promise<this> {
    const attempt = () =>
      super.initialize().catch((error: unknown) => {
        this.hosts.hangUp();
        this.hosts.leave(this.hosts.turn);
        throw new DatabaseError('connection', errorCodeOf(error));
      });
    // A host that hangs must leave time for the others.
    return this.retry(attempt, performance.now() + this.timeoutMs * this.location.hosts.length);
  }

  override async destroy(): Promise<void> {
    // The pool waits for ever for a busy connection that is given up after it was asked to quit.
    let timer: NodeJS.Timeout | undefined;
    const late = new Promise((resolve) => (timer = setTimeout(resolve, 1000)));
    await Promise.race([super.destroy().catch(() => undefined), late]);
    clearTimeout(timer);
    this.hosts.hangUp();
  }

  async insert(manager: EntityManager, inserts: Insert[]): Promise<void> {
    if (inserts.length > 0) await manager.query(insertSql(inserts));
  }

  /** One round trip. The server stops at the first error, so COMMIT runs only after all else. */
  async insertAtomically(inserts: Insert[]): Promise<void> {
    await this.query(insertSql(inserts, 'BEGIN;', 'COMMIT'));
  }

  override durabilityWarnings(): Promise<string[]> {
    return mysqlWarnings(this);
  }
}

function tlsOptions(tls: NonNullable<MysqlLocation['tls']>): object {
  const { caFile, certFile, keyFile, acceptsAnyName } = tls;
  const read = (path: string | undefined, option: string) =>
    path && readSettingFile(path, `the database URL's ssl-${option} file`);
  const files = { ca: read(caFile, 'ca'), cert: read(certFile, 'cert'), key: read(keyFile, 'key') };
  return { ...files, rejectUnauthorized: true, verifyIdentity: !acceptsAnyName };
}

// Sent as text: a prepared statement for every row count would exhaust the server's cache.
// It is joined only once, as each copy of so long a text counts.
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
