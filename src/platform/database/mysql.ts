import type { MysqlLocation } from '../config/database-url';
import { MIB } from '../limits';
import { isFailure } from './database-error';
import type { Dialect, Schema } from './dialect';
import { MysqlHost } from './mysql-host';
import type { MysqlSession } from './mysql-session';
import type { Session } from './session';

/** Stays on one host until it fails: writing to one Galera node at a time avoids conflicts. */
export class MysqlDialect implements Dialect {
  // Early and small, so that the server works on one batch while we prepare the next.
  readonly batching = { batchLimit: { items: 400, bytes: 2 * MIB }, eagerItems: 24 };
  readonly reconnects: number;
  private readonly hosts: MysqlHost[];
  private current = 0;

  constructor(location: MysqlLocation, schema: Schema, timeoutMs: number) {
    const connectTimeout = Math.ceil(timeoutMs / location.hosts.length);
    this.hosts = location.hosts.map((at) => new MysqlHost(location, at, schema, connectTimeout));
    this.reconnects = this.hosts.length;
  }

  async withSession<Result>(
    work: (session: Session) => Promise<Result>,
    timeoutMs: number,
  ): Promise<Result> {
    const used = this.current;
    try {
      return await (this.hosts[used] as MysqlHost).withSession(work, timeoutMs);
    } catch (error) {
      if (isFailure(error, 'connection') && this.current === used)
        this.current = (used + 1) % this.hosts.length;
      throw error;
    }
  }

  /** The server's logs and free pages are out of a client's reach; rotation deals with those. */
  scrub(): Promise<boolean> {
    return Promise.resolve(true);
  }

  async durabilityWarnings(session: MysqlSession): Promise<string[]> {
    const flush = await session.variable('innodb_flush_log_at_trx_commit');
    if (flush === '1' || flush === '3') return [];
    return [
      'the server does not flush on commit, so a crash can lose acknowledged writes; set innodb_flush_log_at_trx_commit=1',
    ];
  }

  async close(): Promise<void> {
    await Promise.all(this.hosts.map((host) => host.close()));
  }
}
