import type { MigrationInterface, QueryRunner } from 'typeorm';

const TABLE_OPTIONS = 'ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_bin';

// MySQL 8 has no ADD COLUMN IF NOT EXISTS, so each of these runs unless its table has the column.
const MYSQL_CHANGES = [
  {
    table: 'waiting_keys',
    column: 'has_key',
    changes: `DROP PRIMARY KEY, ADD PRIMARY KEY (id, destroy_at),
      ADD COLUMN first_destroy_at bigint NULL, ADD COLUMN has_key int NOT NULL DEFAULT 1`,
  },
  {
    table: 'erasure_state',
    column: 'journal_id',
    changes: `ADD COLUMN journal_id varchar(64) NULL,
      ADD COLUMN journal_unset int NOT NULL DEFAULT 0`,
  },
];

const MYSQL = [
  `CREATE TABLE IF NOT EXISTS ended_shreds (
    id varbinary(16) NOT NULL,
    destroy_at bigint NOT NULL,
    namespace varchar(64) NOT NULL,
    subject_hash varbinary(16) NULL,
    client varchar(64) NOT NULL,
    request_id varchar(64) NOT NULL,
    shredded_at bigint NOT NULL,
    PRIMARY KEY (id, destroy_at),
    INDEX ended_shreds_by_end (destroy_at)
  ) ${TABLE_OPTIONS}`,
  `CREATE TABLE IF NOT EXISTS applied_shreds (
    nonce varbinary(16) NOT NULL PRIMARY KEY
  ) ${TABLE_OPTIONS}`,
  `CREATE TABLE IF NOT EXISTS undo_leases (
    id varbinary(16) NOT NULL PRIMARY KEY,
    namespace varchar(64) NOT NULL,
    began_at bigint NOT NULL,
    ends_at bigint NOT NULL
  ) ${TABLE_OPTIONS}`,
  `CREATE TABLE IF NOT EXISTS provisional_deadlines (
    id varbinary(16) NOT NULL,
    ends_at bigint NOT NULL,
    PRIMARY KEY (id, ends_at)
  ) ${TABLE_OPTIONS}`,
  // A dump from before this migration, loaded over a later store, leaves these tables as they were.
  'DELETE FROM applied_shreds',
  'DELETE FROM ended_shreds',
];

const SHRED_COLUMNS = 'id, destroy_at, namespace, subject_hash, client, request_id, shredded_at';

const sqliteShreds = (table: string, more = '') => `CREATE TABLE "${table}" (
  "id" blob NOT NULL,
  "destroy_at" integer NOT NULL,
  "namespace" text NOT NULL,
  "subject_hash" blob,
  "client" text NOT NULL,
  "request_id" text NOT NULL,
  "shredded_at" integer NOT NULL,${more}
  PRIMARY KEY ("id", "destroy_at")
) WITHOUT ROWID`;

const SQLITE = [
  'ALTER TABLE waiting_keys RENAME TO former_waiting_keys',
  sqliteShreds(
    'waiting_keys',
    '"first_destroy_at" integer, "has_key" integer NOT NULL DEFAULT (1),',
  ),
  `INSERT INTO waiting_keys (${SHRED_COLUMNS}) SELECT ${SHRED_COLUMNS} FROM former_waiting_keys`,
  'DROP TABLE former_waiting_keys',
  `CREATE INDEX "waiting_keys_by_end" ON "waiting_keys" ("destroy_at")`,
  `CREATE INDEX "waiting_keys_by_subject" ON "waiting_keys" ("subject_hash")`,
  sqliteShreds('ended_shreds'),
  `CREATE INDEX "ended_shreds_by_end" ON "ended_shreds" ("destroy_at")`,
  `CREATE TABLE "applied_shreds" ("nonce" blob PRIMARY KEY NOT NULL) WITHOUT ROWID`,
  `CREATE TABLE "undo_leases" (
    "id" blob PRIMARY KEY NOT NULL,
    "namespace" text NOT NULL,
    "began_at" integer NOT NULL,
    "ends_at" integer NOT NULL
  )`,
  `CREATE TABLE "provisional_deadlines" (
    "id" blob NOT NULL,
    "ends_at" integer NOT NULL,
    PRIMARY KEY ("id", "ends_at")
  ) WITHOUT ROWID`,
  'ALTER TABLE erasure_state ADD COLUMN "journal_id" text',
  'ALTER TABLE erasure_state ADD COLUMN "journal_unset" integer NOT NULL DEFAULT (0)',
];

export class KeysStandingShreds1798160000000 implements MigrationInterface {
  async up(runner: QueryRunner): Promise<void> {
    const isMysql = runner.dataSource.options.type === 'mysql';
    for (const { table, column, changes } of isMysql ? MYSQL_CHANGES : [])
      if (!(await runner.hasColumn(table, column)))
        await runner.query(`ALTER TABLE ${table} ${changes}`);
    for (const statement of isMysql ? MYSQL : SQLITE) await runner.query(statement);
  }

  down(): Promise<void> {
    return Promise.reject(new Error('Undoing this migration would forget shreds that still stand'));
  }
}
