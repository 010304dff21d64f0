import type { MigrationInterface, QueryRunner } from 'typeorm';

// Compared by bytes, whatever the database's collation.
const TEXT = 'text COLLATE "C"';

const SHRED_COLUMNS = `id bytea NOT NULL,
  destroy_at bigint NOT NULL,
  namespace ${TEXT} NOT NULL,
  subject_hash bytea,
  client ${TEXT} NOT NULL,
  request_id ${TEXT} NOT NULL,
  shredded_at bigint NOT NULL`;

const SCHEMA = `
CREATE TABLE keyring_state (id int PRIMARY KEY, revision int NOT NULL);

CREATE TABLE keyring_keys (
  id bytea PRIMARY KEY,
  purpose ${TEXT} NOT NULL,
  version int NOT NULL,
  root_fingerprint ${TEXT} NOT NULL,
  wrapped_key bytea NOT NULL,
  created_at bigint NOT NULL
);
CREATE UNIQUE INDEX keyring_keys_by_version ON keyring_keys (purpose, version);

CREATE TABLE former_root_keys (
  fingerprint ${TEXT} PRIMARY KEY,
  name ${TEXT},
  version int NOT NULL,
  retired_at bigint NOT NULL
);

CREATE TABLE record_keys (
  id bytea PRIMARY KEY,
  namespace ${TEXT} NOT NULL,
  scheme int,
  wrapping_key_id bytea,
  wrapped_key bytea,
  subject_hash bytea,
  expires_at bigint,
  destroyed_at bigint,
  CONSTRAINT record_keys_need_wrapping_key FOREIGN KEY (wrapping_key_id) REFERENCES keyring_keys (id)
);
CREATE INDEX record_keys_by_wrapping_key ON record_keys (wrapping_key_id, id);
CREATE INDEX record_keys_by_subject ON record_keys (subject_hash) WHERE subject_hash IS NOT NULL;
CREATE INDEX record_keys_by_expiry ON record_keys (expires_at) WHERE expires_at IS NOT NULL;
-- ANALYZE would copy a sample of the keys to pg_statistic, where no shred reaches them.
ALTER TABLE record_keys ALTER wrapped_key SET STATISTICS 0;
ALTER TABLE keyring_keys ALTER wrapped_key SET STATISTICS 0;

CREATE TABLE clients (
  name ${TEXT} PRIMARY KEY,
  namespace ${TEXT} NOT NULL,
  scopes ${TEXT} NOT NULL,
  token_hash ${TEXT},
  previous_token_hash ${TEXT},
  previous_token_expires_at bigint,
  certificate_name ${TEXT},
  rate_limit int,
  created_at bigint NOT NULL,
  revoked_at bigint,
  reads_per_hour int
);

CREATE TABLE read_budgets (
  holder ${TEXT} PRIMARY KEY,
  hour_started_at bigint NOT NULL,
  spent bigint NOT NULL,
  reported_budget bigint NOT NULL
);

CREATE TABLE namespaces (
  name ${TEXT} PRIMARY KEY,
  undo_window_ms bigint NOT NULL,
  requires_subject int NOT NULL
);

CREATE TABLE audit_entries (
  chain_id bytea NOT NULL,
  seq bigint NOT NULL,
  occurred_at bigint NOT NULL,
  namespace ${TEXT},
  client ${TEXT} NOT NULL,
  actor ${TEXT},
  reason ${TEXT},
  operation ${TEXT} NOT NULL,
  cipher_id bytea,
  subject_hash bytea,
  target ${TEXT},
  outcome ${TEXT} NOT NULL,
  request_id ${TEXT} NOT NULL,
  mac bytea NOT NULL,
  PRIMARY KEY (chain_id, seq)
);
CREATE INDEX audit_entries_by_namespace ON audit_entries (namespace, occurred_at);
CREATE INDEX audit_entries_by_cipher_id ON audit_entries (cipher_id, occurred_at);
CREATE INDEX audit_entries_by_subject ON audit_entries (subject_hash, occurred_at);

CREATE TABLE audit_anchors (
  chain_id bytea PRIMARY KEY,
  seq bigint NOT NULL,
  mac bytea NOT NULL,
  seal bytea NOT NULL
);

CREATE TABLE audit_blocks (
  chain_id bytea NOT NULL,
  seq bigint NOT NULL,
  entry_count int NOT NULL,
  occurred_at bigint NOT NULL,
  namespace ${TEXT},
  mac bytea NOT NULL,
  texts ${TEXT} NOT NULL,
  entries bytea NOT NULL,
  PRIMARY KEY (chain_id, seq)
);
CREATE INDEX audit_blocks_by_namespace ON audit_blocks (namespace, occurred_at, chain_id, seq);
-- Mostly random bytes, so compressing them would only cost time.
ALTER TABLE audit_blocks ALTER entries SET STORAGE EXTERNAL;

CREATE TABLE audit_index (id bytea PRIMARY KEY);

CREATE TABLE activity_counts (
  span_ms int NOT NULL,
  namespace ${TEXT} NOT NULL,
  started_at bigint NOT NULL,
  client ${TEXT} NOT NULL,
  kind ${TEXT} NOT NULL,
  chain_id bytea NOT NULL,
  first_seq bigint NOT NULL,
  entries bigint NOT NULL,
  PRIMARY KEY (span_ms, namespace, started_at, client, kind, chain_id)
);
CREATE INDEX activity_counts_by_chain ON activity_counts (chain_id, first_seq);

CREATE TABLE activity_cursors (
  chain_id bytea PRIMARY KEY,
  pruned_seq bigint NOT NULL,
  counted_seq bigint NOT NULL
);

CREATE TABLE waiting_keys (
  ${SHRED_COLUMNS},
  first_destroy_at bigint,
  has_key int NOT NULL DEFAULT 1,
  PRIMARY KEY (id, destroy_at)
);
CREATE INDEX waiting_keys_by_end ON waiting_keys (destroy_at);
CREATE INDEX waiting_keys_by_subject ON waiting_keys (subject_hash);

CREATE TABLE ended_shreds (${SHRED_COLUMNS}, PRIMARY KEY (id, destroy_at));
CREATE INDEX ended_shreds_by_end ON ended_shreds (destroy_at);

CREATE TABLE undone_shreds (id bytea, destroy_at bigint, PRIMARY KEY (id, destroy_at));

CREATE TABLE applied_shreds (nonce bytea PRIMARY KEY);

CREATE TABLE undo_leases (
  id bytea PRIMARY KEY,
  namespace ${TEXT} NOT NULL,
  began_at bigint NOT NULL,
  ends_at bigint NOT NULL
);

CREATE TABLE provisional_deadlines (id bytea, ends_at bigint, PRIMARY KEY (id, ends_at));

CREATE TABLE journal_cursors (
  file ${TEXT} PRIMARY KEY,
  entries int NOT NULL,
  stamp ${TEXT} NOT NULL
);

CREATE TABLE erased_users (
  seq bigint PRIMARY KEY,
  user_id ${TEXT} NOT NULL,
  nonce ${TEXT} NOT NULL
);
CREATE UNIQUE INDEX erased_users_by_id ON erased_users (user_id);

CREATE TABLE erasure_state (
  id int PRIMARY KEY,
  erased_users bigint NOT NULL,
  clock ${TEXT},
  finalizing ${TEXT},
  final_before bigint,
  journal_id ${TEXT},
  journal_unset int NOT NULL DEFAULT 0
);
INSERT INTO erasure_state (id, erased_users) VALUES (1, 0)`;

export class KeysPostgres1798170000000 implements MigrationInterface {
  static readonly baselineOf = 'postgres';

  async up(runner: QueryRunner): Promise<void> {
    await runner.query(SCHEMA);
  }

  down(): Promise<void> {
    return Promise.reject(new Error('Undoing this migration would destroy every key'));
  }
}
