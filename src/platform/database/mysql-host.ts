import type { PoolConnection } from 'mysql2';
import { connect, type Socket } from 'node:net';
import { DataSource, QueryFailedError } from 'typeorm';
import type { MysqlLocation } from '../config/database-url';
import { readSettingFile } from '../config/environment';
import { errorCodeOf } from '../errors';
import { DatabaseError } from './database-error';
import type { ColumnTypes, Schema } from './dialect';
import { fromMysqlError } from './mysql-errors';
import { MysqlSession } from './mysql-session';
import { SnakeCaseColumns } from './naming';

const COLUMN_TYPES: ColumnTypes = {
  bytes: (length) => ({ type: 'varbinary', length }),
  text: (length) => ({ type: 'varchar', length }),
  longText: { type: 'text' },
  integer: { type: 'int' },
  bigInteger: { type: 'bigint' },
};

/** The connection pool of one server. */
export class MysqlHost {
  private readonly source: DataSource;
  private initialized?: Promise<unknown>;
  private readonly configured = new WeakSet<PoolConnection>();
  private readonly sockets = new Set<Socket>();

  constructor(
    location: MysqlLocation,
    address: MysqlLocation['hosts'][number],
    schema: Schema,
    connectTimeout: number,
  ) {
    this.source = new DataSource({
      type: 'mysql',
      ...address,
      username: location.username,
      password: location.password,
      database: location.database,
      ssl: tlsOptions(location.tls),
      charset: 'utf8mb4_bin',
      connectTimeout,
      bigNumberStrings: false,
      multipleStatements: true,
      trace: false,
      poolSize: 10,
      extra: { queueLimit: 1000, stream: () => this.openSocket(address.host, address.port) },
      entities: schema.entities(COLUMN_TYPES),
      migrations: schema.migrations,
      namingStrategy: new SnakeCaseColumns(),
    });
  }

  async withSession<Result>(
    work: (session: MysqlSession) => Promise<Result>,
    timeoutMs: number,
  ): Promise<Result> {
    const loan: { connection?: PoolConnection; expired?: true } = {};
    let timer: NodeJS.Timeout | undefined;
    const deadline = new Promise<never>((_, reject) => {
      if (timeoutMs === Infinity) return;
      timer = setTimeout(() => {
        loan.expired = true;
        loan.connection?.destroy();
        reject(new DatabaseError('connection', 'TIMEOUT'));
      }, timeoutMs);
    });
    try {
      return await Promise.race([this.lend(work, loan), deadline]);
    } finally {
      clearTimeout(timer);
    }
  }

  private async lend<Result>(
    work: (session: MysqlSession) => Promise<Result>,
    loan: { connection?: PoolConnection; expired?: true },
  ): Promise<Result> {
    const { session, connection } = await this.borrow();
    try {
      if (loan.expired) throw new DatabaseError('connection', 'TIMEOUT');
      loan.connection = connection;
      if (!this.configured.has(connection)) {
        await session.configure();
        this.configured.add(connection);
      }
      return await work(session);
    } catch (error) {
      await session.execute('ROLLBACK').catch(() => connection.destroy());
      throw error instanceof QueryFailedError ? fromMysqlError(error.driverError) : error;
    } finally {
      await session.runner.release();
    }
  }

  private async borrow(): Promise<{ session: MysqlSession; connection: PoolConnection }> {
    try {
      await (this.initialized ??= this.source.initialize());
      const runner = this.source.createQueryRunner();
      const connection = (await runner.connect()) as PoolConnection;
      return { session: new MysqlSession(runner), connection };
    } catch (error) {
      if (!this.source.isInitialized) this.initialized = undefined;
      throw new DatabaseError('connection', errorCodeOf(error));
    }
  }

  // We open the sockets ourselves, because the driver's way to close waits for a server that hangs.
  private openSocket(host: string, port: number): Socket {
    const socket = connect({ host, port, noDelay: true, keepAlive: true });
    // TLS checks the certificate against this name, which Node leaves unset for an IP address.
    Object.assign(socket, { _host: host });
    this.sockets.add(socket);
    return socket.once('close', () => this.sockets.delete(socket));
  }

  async close(): Promise<void> {
    const force = () => this.sockets.forEach((socket) => socket.destroy());
    const timer = setTimeout(force, 1000);
    if (this.source.isInitialized) await this.source.destroy().catch(force);
    clearTimeout(timer);
    force();
  }
}

function tlsOptions(tls: MysqlLocation['tls']): object | undefined {
  if (!tls) return undefined;
  const read = (path: string | undefined, option: string) =>
    path && readSettingFile(path, `the database URL's ${option} file`);
  return {
    ca: read(tls.caFile, 'ssl-ca'),
    cert: read(tls.certFile, 'ssl-cert'),
    key: read(tls.keyFile, 'ssl-key'),
    rejectUnauthorized: true,
    verifyIdentity: true,
  };
}
