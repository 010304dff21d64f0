import type { MigrationInterface, QueryRunner } from 'typeorm';

const MYSQL = {
  table: `CREATE TABLE IF NOT EXISTS issuers (
    name varchar(64) NOT NULL PRIMARY KEY,
    settings text NOT NULL,
    mac varchar(64) NOT NULL
  ) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_bin`,
  columns: { identity: 'identity text NULL', is_declared: 'is_declared int NOT NULL DEFAULT 0' },
};

const SQLITE = {
  table: `CREATE TABLE "issuers" (
    "name" text PRIMARY KEY NOT NULL,
    "settings" text NOT NULL,
    "mac" text NOT NULL
  )`,
  columns: {
    identity: '"identity" text',
    is_declared: '"is_declared" integer NOT NULL DEFAULT (0)',
  },
};

const POSTGRES = {
  table: `CREATE TABLE issuers (
    name text COLLATE "C" PRIMARY KEY,
    settings text COLLATE "C" NOT NULL,
    mac text COLLATE "C" NOT NULL
  )`,
  columns: {
    identity: 'identity text COLLATE "C"',
    is_declared: 'is_declared int NOT NULL DEFAULT 0',
  },
};

export class KeysIssuers1798220000000 implements MigrationInterface {
  async up(runner: QueryRunner): Promise<void> {
    const { type } = runner.dataSource.options;
    const { table, columns } = type === 'mysql' ? MYSQL : type === 'postgres' ? POSTGRES : SQLITE;
    await runner.query(table);
    // MySQL 8 has no ADD COLUMN IF NOT EXISTS.
    for (const [name, column] of Object.entries(columns))
      if (type !== 'mysql' || !(await runner.hasColumn('clients', name)))
        await runner.query(`ALTER TABLE clients ADD COLUMN ${column}`);
  }

  down(): Promise<void> {
    return Promise.reject(new Error('Undoing this migration would lock out every workload'));
  }
}
