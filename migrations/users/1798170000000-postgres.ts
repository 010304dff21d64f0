import type { MigrationInterface, QueryRunner } from 'typeorm';

// Compared by bytes, whatever the database's collation.
const TEXT = 'text COLLATE "C"';

const SCHEMA = `
CREATE TABLE accounts (
  id ${TEXT} PRIMARY KEY,
  username ${TEXT} NOT NULL,
  username_key bytea NOT NULL,
  password_hash ${TEXT} NOT NULL,
  password_scheme ${TEXT} NOT NULL,
  password_salt ${TEXT},
  role ${TEXT} NOT NULL,
  session_epoch int NOT NULL,
  created_at bigint NOT NULL
);
CREATE UNIQUE INDEX accounts_by_username ON accounts (username_key);
CREATE INDEX accounts_by_role ON accounts (role);

CREATE TABLE identities (
  user_id ${TEXT} PRIMARY KEY,
  name_masked ${TEXT} NOT NULL,
  name_cipher_text ${TEXT} NOT NULL,
  name_cipher_id ${TEXT} NOT NULL,
  idcard_masked ${TEXT} NOT NULL,
  idcard_cipher_text ${TEXT} NOT NULL,
  idcard_cipher_id ${TEXT} NOT NULL,
  idcard_index ${TEXT},
  query_kdf ${TEXT},
  revision int NOT NULL,
  CONSTRAINT identities_need_account FOREIGN KEY (user_id) REFERENCES accounts (id)
);
CREATE INDEX identities_by_idcard ON identities (idcard_index, user_id);

CREATE TABLE pending_shreds (
  id ${TEXT} PRIMARY KEY,
  user_id ${TEXT} NOT NULL,
  cipher_ids ${TEXT},
  actor ${TEXT}
);

CREATE TABLE sessions (
  id ${TEXT} PRIMARY KEY,
  user_id ${TEXT} NOT NULL,
  epoch int NOT NULL,
  expires_at bigint NOT NULL
);
CREATE INDEX sessions_by_expiry ON sessions (expires_at);

CREATE TABLE attempts (
  id bytea PRIMARY KEY,
  failures int NOT NULL,
  locked_until bigint NOT NULL,
  checking_until bigint NOT NULL,
  expires_at bigint NOT NULL
);
CREATE INDEX attempts_by_expiry ON attempts (expires_at);

CREATE TABLE service_secrets (
  name ${TEXT} PRIMARY KEY,
  cipher_text ${TEXT} NOT NULL,
  cipher_id ${TEXT} NOT NULL
);

CREATE TABLE erasure_cursor (id int PRIMARY KEY, place ${TEXT} NOT NULL);

CREATE TABLE pending_events (
  id ${TEXT} PRIMARY KEY,
  occurred_at bigint NOT NULL,
  request_id ${TEXT} NOT NULL,
  actor ${TEXT},
  operation ${TEXT} NOT NULL,
  outcome ${TEXT} NOT NULL,
  user_ids ${TEXT} NOT NULL,
  reason ${TEXT},
  due_at bigint NOT NULL,
  claim ${TEXT}
);
CREATE INDEX pending_events_by_due_time ON pending_events (due_at);

CREATE TABLE password_resets (
  user_id ${TEXT} PRIMARY KEY,
  epoch int NOT NULL,
  admin ${TEXT} NOT NULL,
  CONSTRAINT password_resets_need_account FOREIGN KEY (user_id) REFERENCES accounts (id)
    ON DELETE CASCADE
)`;

export class UsersPostgres1798170000000 implements MigrationInterface {
  static readonly baselineOf = 'postgres';

  async up(runner: QueryRunner): Promise<void> {
    await runner.query(SCHEMA);
  }

  down(): Promise<void> {
    return Promise.reject(new Error('Undoing this migration would destroy every user'));
  }
}
