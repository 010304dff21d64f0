import type { ColumnType, EntityManager } from 'typeorm';
import type { PostgresDriver } from 'typeorm/driver/postgres/PostgresDriver';
import { Database, type Insert, type SchemaOptions } from '../../database';
import { type Dialect, isSameOnServer } from '../../dialect';
import { checkDurability, checkEncoding } from './checks';
import { fromPostgresError } from './errors';
import { Pool } from './pool';
import { PostgresRunner } from './runner';
import { anyOfArray, insertStatement, nativeSql } from './sql';
import { tlsAttempts } from './tls';
import { parsePostgresUrl, type PostgresLocation } from './url';

/** PostgreSQL, alone or with standbys, directly or behind a pooler. */
export const postgres: Dialect<PostgresLocation> = {
  urlForm: 'postgres://user:password@host:port/database',
  parseUrl: parsePostgresUrl,
  describe: ({ hosts, database }) =>
    `postgres://${hosts.map(({ host, port }) => `${host}:${port}`).join(',')}/${database}`,
  isSameDatabase: (a, b) => isSameOnServer(a, b) && supabaseProject(a) === supabaseProject(b),
  createDatabase: (location, timeoutMs, schema) =>
    new PostgresDatabase(location, timeoutMs, schema),
  checkDurability,
  nativeSql,
  quote: (name) => `"${name.replaceAll('"', '""')}"`,
  columnTypes: {
    binary: 'bytea',
    varbinary: 'bytea',
    blob: 'bytea',
    varchar: 'text',
    text: 'text',
    mediumtext: 'text',
    int: 'int',
    bigint: 'bigint',
  },
  forUpdate: 'FOR UPDATE',
  forceIndex: () => '',
  oneOf: anyOfArray,
  onConflictAdd: (table, key, counter) =>
    `ON CONFLICT (${key.join(',')}) DO UPDATE SET ${counter} = ${table}.${counter} + excluded.${counter}`,
  tablesSql: 'SELECT tablename AS name FROM pg_tables WHERE schemaname = current_schema()',
  otherSessionsSql: `SELECT
      CASE WHEN state = 'idle' THEN EXTRACT(EPOCH FROM now() - state_change) ELSE 0 END AS idle
    FROM pg_stat_activity WHERE datname = current_database() AND usename = session_user
      AND backend_type = 'client backend' AND pid <> pg_backend_pid()`,
  toDatabaseError: fromPostgresError,
};

/** Its projects share a pooler's address and a database name, and differ in the user's suffix. */
function supabaseProject({ hosts, username }: PostgresLocation): string | undefined {
  const isShared = hosts.some(({ host }) => host.endsWith('.pooler.supabase.com'));
  return isShared ? username.split('.').at(-1) : undefined;
}

class PostgresDatabase extends Database {
  readonly dialect = postgres;
  protected readonly hostCount: number;
  private readonly pool: Pool;

  constructor(
    readonly location: PostgresLocation,
    readonly timeoutMs: number,
    schema: SchemaOptions,
  ) {
    super({ ...schema, type: 'postgres', database: location.database });
    this.hostCount = location.hosts.length;
    const pool = (this.pool = new Pool(location, timeoutMs));
    const driver = this.driver as PostgresDriver;
    // TypeORM checks the entities' types before `initialize` has replaced them.
    const entityTypes = Object.keys(postgres.columnTypes) as ColumnType[];
    driver.supportedDataTypes.push(...entityTypes);
    driver.withLengthColumnTypes.push('binary', 'varbinary');
    // Our pool stands in for TypeORM's, and no extension is installed.
    Object.assign(driver, {
      createQueryRunner: () => new PostgresRunner(this, pool),
      createPool: () => pool,
      closePool: () => pool.close(),
      afterConnect: () => undefined,
    });
  }

  override async initialize(): Promise<this> {
    try {
      // A file that is missing stops the start with its own message.
      for (const address of this.location.hosts) tlsAttempts(this.location, address);
      await checkEncoding(await super.initialize());
    } catch (error) {
      this.pool.close();
      throw error;
    }
    // As the migrations make them: compared by bytes, whatever the database's collation.
    for (const column of this.entityMetadatas.flatMap(({ columns }) => columns))
      if (column.type === 'text') column.collation = 'C';
    return this;
  }

  async insert(manager: EntityManager, inserts: Insert[]): Promise<void> {
    const filled = inserts.filter(({ rows }) => rows.length > 0);
    if (filled.length > 0) await manager.query(...insertStatement(filled));
  }

  insertAtomically(inserts: Insert[]): Promise<void> {
    return this.insert(this.manager, inserts);
  }

  // A client cannot clear dead rows and the WAL; docs/databases.md says what stays there.
  async scrub(): Promise<void> {}
  async finishScrub(): Promise<void> {}
}
