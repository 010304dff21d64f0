import type { ConnectionOptions } from 'node:tls';
import { Client, type Result } from 'pg';
import { errorCodeOf } from '../../../base/errors';
import { connectionError, fromPostgresError, isFromServer } from './errors';
import { takesArrays } from './sql';
import type { Address, PostgresLocation } from './url';
import { resultTypes, toParameter } from './values';

const IS_WRITABLE = `SELECT pg_backend_pid() AS pid WHERE NOT pg_is_in_recovery()
  AND current_setting('transaction_read_only') = 'off'`;

const PLAN_LIFETIME_MS = 1000;

/** One session with a server or a pooler. It keeps no state that a pooler would lose. */
export class Connection {
  isOpen = true;
  private readonly client: Client;
  private wasWaitCancelled = false;
  /** The names of prepared statements, by their text. Undefined behind a pooler. */
  private prepared?: Map<string, string>;
  private plannedAt = performance.now();
  /** Why this side hung up while it was connecting. */
  private refusal?: Error;

  constructor(
    private readonly location: PostgresLocation,
    readonly address: Address,
    private readonly tls: ConnectionOptions | false,
  ) {
    const { username, password, database, parameters } = location;
    this.client = new Client({
      ...address,
      ...{ user: username, database, ssl: tls, types: resultTypes },
      // As a function, it keeps pg from looking for a password elsewhere.
      password: () => password || Promise.reject(connectionError('28P01')),
      sslnegotiation: (tls && parameters.sslnegotiation) || 'postgres',
      enableChannelBinding: tls !== false && parameters.channel_binding !== 'disable',
      application_name: parameters.application_name ?? 'fieldkey',
      options: parameters.options,
      keepAlive: true,
      pipeline: true,
      keepAliveInitialDelayMillis: 10_000,
    });
    this.client.on('error', () => this.destroy());
    // The message is in the server's language, but the name of the function that sends it is not.
    this.client.on('notice', ({ routine }: { routine?: string }) => {
      if (routine === 'SyncRepWaitForLSN') this.wasWaitCancelled = true;
    });
  }

  /** Fails unless the server is a primary that takes writes. */
  async open(timeoutMs: number): Promise<void> {
    const timer = setTimeout(() => this.refuse('TIMEOUT'), timeoutMs);
    try {
      if (this.location.parameters.channel_binding === 'require') this.requireChannelBinding();
      await this.client.connect();
      const [session] = (await this.query(IS_WRITABLE)).rows as { pid: number }[];
      if (!session) throw connectionError('READ_ONLY');
      // A pooler greets with a process id that it made up, since the real one changes.
      if (session.pid === this.client.processID) this.prepared = new Map();
    } catch (error) {
      this.destroy();
      // pg gives this one no code.
      const lacksTls = !isFromServer(error) && /not support SSL/.test((error as Error).message);
      throw this.refusal ?? connectionError(lacksTls ? 'NO_TLS_ON_SERVER' : errorCodeOf(error));
    } finally {
      clearTimeout(timer);
    }
  }

  async query(sql: string, values?: unknown[]): Promise<Result> {
    let results;
    try {
      results = await this.client.query(
        { text: sql, name: this.prepare(sql) },
        values?.map(toParameter),
      );
    } catch (error) {
      throw fromPostgresError(error);
    }
    // The server reports success with a warning, though a failover may still lose the commit.
    if (this.wasWaitCancelled) throw connectionError('NOT_REPLICATED');
    return Array.isArray(results) ? (results.at(-1) as Result) : results;
  }

  /** Sends the queries that `start` begins in one write, and so in one round trip. */
  together<Started>(start: () => Started): Started {
    const { stream } = this.client.connection;
    stream.cork();
    try {
      return start();
    } finally {
      stream.uncork();
    }
  }

  /** Says goodbye, so that the server logs no error, but does not wait for one that hangs. */
  close(): void {
    this.isOpen = false;
    const timer = setTimeout(() => this.destroy(), 200);
    void this.client.end().finally(() => clearTimeout(timer));
  }

  destroy(): void {
    this.isOpen = false;
    this.client.connection.stream.destroy();
  }

  /** Gives the name under which the server keeps this statement, if it is to keep it. */
  private prepare(sql: string): string | undefined {
    const { prepared } = this;
    if (!prepared || !takesArrays(sql)) return undefined;
    // A plan that was made for a small table would go on scanning all of it as it grows.
    if (performance.now() - this.plannedAt > PLAN_LIFETIME_MS) {
      this.plannedAt = performance.now();
      // Whatever makes this fail also fails the statement behind it.
      this.client.query({ text: 'DISCARD PLANS' }).catch(() => undefined);
    }
    if (!prepared.has(sql)) prepared.set(sql, `${sql.split(' ', 1)[0]}_${prepared.size}`);
    return prepared.get(sql);
  }

  private refuse(code: string): void {
    this.refusal ??= connectionError(code);
    this.destroy();
  }

  // pg only prefers it. This hangs up before pg can answer a weaker request with the password.
  private requireChannelBinding(): void {
    const { connection } = this.client;
    const refuse = () => this.refuse('NO_CHANNEL_BINDING');
    let isBound = false;
    connection.on('authenticationCleartextPassword', refuse);
    connection.on('authenticationMD5Password', refuse);
    connection.on('authenticationSASL', ({ mechanisms }: { mechanisms: string[] }) => {
      if (!this.tls || !mechanisms.includes('SCRAM-SHA-256-PLUS')) refuse();
    });
    connection.on('authenticationSASLFinal', () => (isBound = true));
    connection.on('readyForQuery', () => isBound || refuse());
  }
}
