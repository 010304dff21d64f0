import type { MigrationInterface, QueryRunner } from 'typeorm';

const TABLE_OPTIONS = 'ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_bin';

// MySQL cannot roll back DDL, so every statement is safe to run again after a crash.
const MYSQL = [
  `CREATE TABLE IF NOT EXISTS accounts (
    id varchar(36) NOT NULL PRIMARY KEY,
    username varchar(64) NOT NULL,
    username_key varbinary(512) NOT NULL,
    password_hash varchar(60) NOT NULL,
    password_scheme varchar(32) NOT NULL,
    password_salt varchar(255) NULL,
    role varchar(16) NOT NULL,
    session_epoch int NOT NULL,
    created_at bigint NOT NULL,
    UNIQUE INDEX accounts_by_username (username_key),
    INDEX accounts_by_role (role)
  ) ${TABLE_OPTIONS}`,
  `CREATE TABLE IF NOT EXISTS identities (
    user_id varchar(36) NOT NULL PRIMARY KEY,
    name_masked text NOT NULL,
    name_cipher_text text NOT NULL,
    name_cipher_id varchar(36) NOT NULL,
    idcard_masked varchar(64) NOT NULL,
    idcard_cipher_text text NOT NULL,
    idcard_cipher_id varchar(36) NOT NULL,
    idcard_index varchar(64) NULL,
    query_kdf varchar(128) NULL,
    revision int NOT NULL,
    INDEX identities_by_idcard (idcard_index, user_id),
    CONSTRAINT identities_need_account FOREIGN KEY (user_id) REFERENCES accounts (id)
      ON DELETE NO ACTION ON UPDATE NO ACTION
  ) ${TABLE_OPTIONS}`,
  `CREATE TABLE IF NOT EXISTS pending_shreds (
    id varchar(36) NOT NULL PRIMARY KEY,
    user_id varchar(36) NOT NULL,
    cipher_ids varchar(255) NULL,
    actor varchar(128) NULL
  ) ${TABLE_OPTIONS}`,
  `CREATE TABLE IF NOT EXISTS sessions (
    id varchar(36) NOT NULL PRIMARY KEY,
    user_id varchar(36) NOT NULL,
    epoch int NOT NULL,
    expires_at bigint NOT NULL,
    INDEX sessions_by_expiry (expires_at)
  ) ${TABLE_OPTIONS}`,
  `CREATE TABLE IF NOT EXISTS attempts (
    id varbinary(32) NOT NULL PRIMARY KEY,
    failures int NOT NULL,
    locked_until bigint NOT NULL,
    checking_until bigint NOT NULL,
    expires_at bigint NOT NULL,
    INDEX attempts_by_expiry (expires_at)
  ) ${TABLE_OPTIONS}`,
  `CREATE TABLE IF NOT EXISTS service_secrets (
    name varchar(32) NOT NULL PRIMARY KEY,
    cipher_text text NOT NULL,
    cipher_id varchar(36) NOT NULL
  ) ${TABLE_OPTIONS}`,
];

const SQLITE = [
  `CREATE TABLE "accounts" (
    "id" text PRIMARY KEY NOT NULL,
    "username" text NOT NULL,
    "username_key" blob NOT NULL,
    "password_hash" text NOT NULL,
    "password_scheme" text NOT NULL,
    "password_salt" text,
    "role" text NOT NULL,
    "session_epoch" integer NOT NULL,
    "created_at" integer NOT NULL
  )`,
  `CREATE UNIQUE INDEX "accounts_by_username" ON "accounts" ("username_key")`,
  `CREATE INDEX "accounts_by_role" ON "accounts" ("role")`,
  `CREATE TABLE "identities" (
    "user_id" text PRIMARY KEY NOT NULL,
    "name_masked" text NOT NULL,
    "name_cipher_text" text NOT NULL,
    "name_cipher_id" text NOT NULL,
    "idcard_masked" text NOT NULL,
    "idcard_cipher_text" text NOT NULL,
    "idcard_cipher_id" text NOT NULL,
    "idcard_index" text,
    "query_kdf" text,
    "revision" integer NOT NULL,
    CONSTRAINT "identities_need_account" FOREIGN KEY ("user_id") REFERENCES "accounts" ("id") ON DELETE NO ACTION ON UPDATE NO ACTION
  )`,
  `CREATE INDEX "identities_by_idcard" ON "identities" ("idcard_index", "user_id")`,
  `CREATE TABLE "pending_shreds" (
    "id" text PRIMARY KEY NOT NULL,
    "user_id" text NOT NULL,
    "cipher_ids" text,
    "actor" text
  )`,
  `CREATE TABLE "sessions" (
    "id" text PRIMARY KEY NOT NULL,
    "user_id" text NOT NULL,
    "epoch" integer NOT NULL,
    "expires_at" integer NOT NULL
  )`,
  `CREATE INDEX "sessions_by_expiry" ON "sessions" ("expires_at")`,
  `CREATE TABLE "attempts" (
    "id" blob PRIMARY KEY NOT NULL,
    "failures" integer NOT NULL,
    "locked_until" integer NOT NULL,
    "checking_until" integer NOT NULL,
    "expires_at" integer NOT NULL
  )`,
  `CREATE INDEX "attempts_by_expiry" ON "attempts" ("expires_at")`,
  `CREATE TABLE "service_secrets" (
    "name" text PRIMARY KEY NOT NULL,
    "cipher_text" text NOT NULL,
    "cipher_id" text NOT NULL
  )`,
];

export class UsersInitial1797724800000 implements MigrationInterface {
  async up(runner: QueryRunner): Promise<void> {
    const statements = runner.dataSource.options.type === 'mysql' ? MYSQL : SQLITE;
    for (const statement of statements) await runner.query(statement);
  }

  down(): Promise<void> {
    return Promise.reject(new Error('Undoing this migration would destroy every user'));
  }
}
