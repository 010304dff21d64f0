import type { MigrationInterface, QueryRunner } from 'typeorm';

const MYSQL_OPTIONS = 'ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_bin';

const MYSQL = [
  `CREATE TABLE IF NOT EXISTS restrictions (
    id varbinary(16) NOT NULL PRIMARY KEY,
    kind varchar(8) NOT NULL,
    namespace varchar(64) NOT NULL,
    subject_hash varbinary(16) NOT NULL,
    client varchar(64) NOT NULL,
    request_id varchar(64) NOT NULL,
    placed_at bigint NOT NULL,
    reason varchar(500) NULL,
    category varchar(64) NULL,
    category_tag varbinary(5) NULL,
    destroy_at bigint NULL,
    INDEX restrictions_by_subject (subject_hash, kind),
    INDEX restrictions_by_namespace (namespace, kind, id)
  )`,
  'CREATE TABLE IF NOT EXISTS lifted_restrictions (id varbinary(16) NOT NULL PRIMARY KEY)',
  'CREATE TABLE IF NOT EXISTS subject_locks (id int NOT NULL PRIMARY KEY, uses bigint NOT NULL)',
  'CREATE TABLE IF NOT EXISTS closing_namespaces (name varchar(64) NOT NULL PRIMARY KEY)',
].map((table) => `${table} ${MYSQL_OPTIONS}`);

const schema = (types: Record<'bytes' | 'text' | 'int' | 'bigint' | 'noRowid', string>) => [
  `CREATE TABLE "restrictions" (
    "id" ${types.bytes} PRIMARY KEY NOT NULL,
    "kind" ${types.text} NOT NULL,
    "namespace" ${types.text} NOT NULL,
    "subject_hash" ${types.bytes} NOT NULL,
    "client" ${types.text} NOT NULL,
    "request_id" ${types.text} NOT NULL,
    "placed_at" ${types.bigint} NOT NULL,
    "reason" ${types.text},
    "category" ${types.text},
    "category_tag" ${types.bytes},
    "destroy_at" ${types.bigint}
  )`,
  'CREATE INDEX "restrictions_by_subject" ON "restrictions" ("subject_hash", "kind")',
  'CREATE INDEX "restrictions_by_namespace" ON "restrictions" ("namespace", "kind", "id")',
  `CREATE TABLE "lifted_restrictions" ("id" ${types.bytes} PRIMARY KEY NOT NULL)${types.noRowid}`,
  `CREATE TABLE "subject_locks" ("id" ${types.int} PRIMARY KEY NOT NULL, "uses" ${types.bigint} NOT NULL)`,
  `CREATE TABLE "closing_namespaces" ("name" ${types.text} PRIMARY KEY NOT NULL)`,
];

const STATEMENTS: Record<string, string[]> = {
  mysql: MYSQL,
  postgres: schema({
    bytes: 'bytea',
    text: 'text COLLATE "C"',
    int: 'int',
    bigint: 'bigint',
    noRowid: '',
  }),
};

const SQLITE = schema({
  bytes: 'blob',
  text: 'text',
  int: 'integer',
  bigint: 'integer',
  noRowid: ' WITHOUT ROWID',
});

export class KeysRestrictions1798210000000 implements MigrationInterface {
  async up(runner: QueryRunner): Promise<void> {
    for (const statement of STATEMENTS[runner.dataSource.options.type] ?? SQLITE)
      await runner.query(statement);
  }

  down(): Promise<void> {
    return Promise.reject(new Error('Undoing this migration would forget every legal hold'));
  }
}
