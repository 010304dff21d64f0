import { escape } from 'mysql2';
import { type Insert, Session, type SqlValue } from './session';

export class MysqlSession extends Session {
  readonly forUpdate = 'FOR UPDATE';

  async begin(): Promise<void> {
    await this.execute('BEGIN');
  }

  async insert(insert: Insert): Promise<void> {
    await this.runner.query(insertSql(insert));
  }

  /** One round trip. The server stops at the first error, so COMMIT runs only after all else. */
  override async commitInserts(inserts: Insert[]): Promise<void> {
    this.commitSent = true;
    await this.runner.query(`BEGIN;${inserts.map(insertSql).join(';')};COMMIT`);
  }

  /** Sets what our SQL relies on, whatever the server's defaults are. */
  async configure(): Promise<void> {
    // Leaves out NO_BACKSLASH_ESCAPES, under which the driver's escaping would not hold.
    await this.execute(
      `SET SESSION sql_mode = 'STRICT_ALL_TABLES,NO_ENGINE_SUBSTITUTION', autocommit = 1, foreign_key_checks = 1;
       SET NAMES utf8mb4 COLLATE utf8mb4_bin;
       SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED`,
    );
    // Makes a Galera node catch up before it reads or updates. Plain MySQL rejects the variable.
    if ((await this.variable('wsrep_on')) === 'ON')
      await this.execute('SET SESSION wsrep_sync_wait = 3');
  }

  async variable(name: string): Promise<string | undefined> {
    const rows = await this.select<{ Value: string }>('SHOW VARIABLES WHERE Variable_name = ?', [
      name,
    ]);
    return rows[0]?.Value;
  }
}

// Sent as text: a prepared statement for every row count would exhaust the server's cache.
function insertSql({ table, columns, rows }: Insert): string {
  // Most values equal the one above them, and escaping is the costly part.
  const literals: string[] = [];
  const tuples = rows.map((row, at) => {
    const above = at > 0 ? rows[at - 1] : undefined;
    row.forEach((value, column) => {
      if (value !== above?.[column]) literals[column] = literal(value);
    });
    return literals.join(',');
  });
  return `INSERT INTO ${table} (${columns.join(',')}) VALUES (${tuples.join('),(')})`;
}

function literal(value: SqlValue): string {
  return Buffer.isBuffer(value) ? `X'${value.toString('hex')}'` : escape(value);
}
