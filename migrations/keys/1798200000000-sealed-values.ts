import type { MigrationInterface, QueryRunner } from 'typeorm';

const SCHEMAS: Record<string, { categories: string; leaseTimes: string }> = {
  mysql: {
    categories: 'varchar(1000) NULL',
    leaseTimes: `(name varchar(64) NOT NULL PRIMARY KEY, seconds int NOT NULL)
      ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_bin`,
  },
  postgres: {
    categories: 'text COLLATE "C"',
    leaseTimes: '(name text COLLATE "C" PRIMARY KEY, seconds int NOT NULL)',
  },
};

const SQLITE = {
  categories: 'text',
  leaseTimes: '("name" text PRIMARY KEY NOT NULL, "seconds" integer NOT NULL)',
};

export class KeysSealedValues1798200000000 implements MigrationInterface {
  async up(runner: QueryRunner): Promise<void> {
    const { categories, leaseTimes } = SCHEMAS[runner.dataSource.options.type] ?? SQLITE;
    if (!(await runner.hasColumn('clients', 'categories')))
      await runner.query(`ALTER TABLE clients ADD COLUMN categories ${categories}`);
    await runner.query(`CREATE TABLE IF NOT EXISTS lease_times ${leaseTimes}`);
  }

  down(): Promise<void> {
    return Promise.reject(new Error('Undoing this migration would open every category to all'));
  }
}
