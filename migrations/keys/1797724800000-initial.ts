import type { MigrationInterface, QueryRunner } from 'typeorm';

const TABLE_OPTIONS = 'ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_bin';

// MySQL cannot roll back DDL, so every statement is safe to run again after a crash.
const MYSQL = [
  `CREATE TABLE IF NOT EXISTS keyring_state (
    id int NOT NULL PRIMARY KEY,
    revision int NOT NULL
  ) ${TABLE_OPTIONS}`,
  `CREATE TABLE IF NOT EXISTS keyring_keys (
    id varbinary(8) NOT NULL PRIMARY KEY,
    purpose varchar(16) NOT NULL,
    version int NOT NULL,
    root_fingerprint varchar(16) NOT NULL,
    wrapped_key varbinary(80) NOT NULL,
    created_at bigint NOT NULL,
    UNIQUE INDEX keyring_keys_by_version (purpose, version)
  ) ${TABLE_OPTIONS}`,
  `CREATE TABLE IF NOT EXISTS record_keys (
    id varbinary(16) NOT NULL PRIMARY KEY,
    namespace varchar(64) NOT NULL,
    scheme int NULL,
    wrapping_key_id varbinary(8) NULL,
    wrapped_key varbinary(80) NULL,
    subject_hash varbinary(16) NULL,
    expires_at bigint NULL,
    destroyed_at bigint NULL,
    INDEX record_keys_by_wrapping_key (wrapping_key_id, id),
    INDEX record_keys_by_subject (subject_hash),
    INDEX record_keys_by_expiry (expires_at),
    CONSTRAINT record_keys_need_wrapping_key FOREIGN KEY (wrapping_key_id) REFERENCES keyring_keys (id)
      ON DELETE NO ACTION ON UPDATE NO ACTION
  ) ${TABLE_OPTIONS}`,
  `CREATE TABLE IF NOT EXISTS clients (
    name varchar(64) NOT NULL PRIMARY KEY,
    namespace varchar(64) NOT NULL,
    scopes varchar(255) NOT NULL,
    token_hash varchar(64) NULL,
    previous_token_hash varchar(64) NULL,
    previous_token_expires_at bigint NULL,
    certificate_name varchar(255) NULL,
    rate_limit int NULL,
    created_at bigint NOT NULL,
    revoked_at bigint NULL
  ) ${TABLE_OPTIONS}`,
  `CREATE TABLE IF NOT EXISTS audit_entries (
    chain_id varbinary(8) NOT NULL,
    seq bigint NOT NULL,
    occurred_at bigint NOT NULL,
    namespace varchar(64) NULL,
    client varchar(64) NOT NULL,
    actor varchar(128) NULL,
    reason varchar(500) NULL,
    operation varchar(32) NOT NULL,
    cipher_id varbinary(16) NULL,
    subject_hash varbinary(16) NULL,
    target varchar(128) NULL,
    outcome varchar(32) NOT NULL,
    request_id varchar(64) NOT NULL,
    mac varbinary(32) NOT NULL,
    PRIMARY KEY (chain_id, seq),
    INDEX audit_entries_by_namespace (namespace, occurred_at),
    INDEX audit_entries_by_cipher_id (cipher_id, occurred_at),
    INDEX audit_entries_by_subject (subject_hash, occurred_at)
  ) ${TABLE_OPTIONS}`,
  `CREATE TABLE IF NOT EXISTS audit_anchors (
    chain_id varbinary(8) NOT NULL PRIMARY KEY,
    seq bigint NOT NULL,
    mac varbinary(32) NOT NULL,
    seal varbinary(32) NOT NULL
  ) ${TABLE_OPTIONS}`,
];

const SQLITE = [
  `CREATE TABLE "keyring_state" ("id" integer PRIMARY KEY NOT NULL, "revision" integer NOT NULL)`,
  `CREATE TABLE "keyring_keys" (
    "id" blob PRIMARY KEY NOT NULL,
    "purpose" text NOT NULL,
    "version" integer NOT NULL,
    "root_fingerprint" text NOT NULL,
    "wrapped_key" blob NOT NULL,
    "created_at" integer NOT NULL
  )`,
  `CREATE UNIQUE INDEX "keyring_keys_by_version" ON "keyring_keys" ("purpose", "version")`,
  // A rowid table whose rows are appended and never grow or go: SQLite then has no cause to move
  // a row to another page, which would leave a copy of its key that secure_delete cannot reach.
  `CREATE TABLE "record_keys" (
    "id" blob PRIMARY KEY NOT NULL,
    "namespace" text NOT NULL,
    "scheme" integer,
    "wrapping_key_id" blob,
    "wrapped_key" blob,
    "subject_hash" blob,
    "expires_at" integer,
    "destroyed_at" integer,
    CONSTRAINT "record_keys_need_wrapping_key" FOREIGN KEY ("wrapping_key_id") REFERENCES "keyring_keys" ("id") ON DELETE NO ACTION ON UPDATE NO ACTION
  )`,
  `CREATE INDEX "record_keys_by_wrapping_key" ON "record_keys" ("wrapping_key_id", "id")`,
  `CREATE INDEX "record_keys_by_subject" ON "record_keys" ("subject_hash")`,
  `CREATE INDEX "record_keys_by_expiry" ON "record_keys" ("expires_at")`,
  `CREATE TABLE "clients" (
    "name" text PRIMARY KEY NOT NULL,
    "namespace" text NOT NULL,
    "scopes" text NOT NULL,
    "token_hash" text,
    "previous_token_hash" text,
    "previous_token_expires_at" integer,
    "certificate_name" text,
    "rate_limit" integer,
    "created_at" integer NOT NULL,
    "revoked_at" integer
  )`,
  `CREATE TABLE "audit_entries" (
    "chain_id" blob NOT NULL,
    "seq" integer NOT NULL,
    "occurred_at" integer NOT NULL,
    "namespace" text,
    "client" text NOT NULL,
    "actor" text,
    "reason" text,
    "operation" text NOT NULL,
    "cipher_id" blob,
    "subject_hash" blob,
    "target" text,
    "outcome" text NOT NULL,
    "request_id" text NOT NULL,
    "mac" blob NOT NULL,
    PRIMARY KEY ("chain_id", "seq")
  ) WITHOUT ROWID`,
  `CREATE INDEX "audit_entries_by_namespace" ON "audit_entries" ("namespace", "occurred_at")`,
  `CREATE INDEX "audit_entries_by_cipher_id" ON "audit_entries" ("cipher_id", "occurred_at")`,
  `CREATE INDEX "audit_entries_by_subject" ON "audit_entries" ("subject_hash", "occurred_at")`,
  `CREATE TABLE "audit_anchors" (
    "chain_id" blob PRIMARY KEY NOT NULL,
    "seq" integer NOT NULL,
    "mac" blob NOT NULL,
    "seal" blob NOT NULL
  )`,
];

export class KeysInitial1797724800000 implements MigrationInterface {
  async up(runner: QueryRunner): Promise<void> {
    const statements = runner.dataSource.options.type === 'mysql' ? MYSQL : SQLITE;
    for (const statement of statements) await runner.query(statement);
  }

  down(): Promise<void> {
    return Promise.reject(new Error('Undoing this migration would destroy every key'));
  }
}
