import type { MigrationInterface, QueryRunner } from 'typeorm';

const MYSQL = {
  bytes: 'mediumblob',
  options: 'ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_bin',
};
const POSTGRES = { bytes: 'bytea', options: '' };

export class JournalInitial1798170000000 implements MigrationInterface {
  async up(runner: QueryRunner): Promise<void> {
    const { bytes, options } = runner.dataSource.options.type === 'mysql' ? MYSQL : POSTGRES;
    const tables = [
      'journal_identity (id int NOT NULL PRIMARY KEY, journal_id varchar(64) NOT NULL)',
      `journal_files (
        file varchar(64) NOT NULL PRIMARY KEY,
        size int NOT NULL,
        stamp varchar(64) NOT NULL
      )`,
      `journal_chunks (
        file varchar(64) NOT NULL,
        starts_at int NOT NULL,
        bytes ${bytes} NOT NULL,
        PRIMARY KEY (file, starts_at)
      )`,
    ];
    for (const table of tables)
      await runner.query(`CREATE TABLE IF NOT EXISTS ${table} ${options}`);
  }

  down(): Promise<void> {
    return Promise.reject(new Error('Undoing this migration would let a restore undo erasures'));
  }
}
