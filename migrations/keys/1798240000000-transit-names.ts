import type { MigrationInterface, QueryRunner } from 'typeorm';

const MYSQL = `CREATE TABLE IF NOT EXISTS transit_names (
  namespace varchar(64) NOT NULL,
  name varchar(120) NOT NULL,
  latest_version int NOT NULL,
  is_derived int NOT NULL,
  convergence varchar(16) NOT NULL,
  PRIMARY KEY (namespace, name)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_bin`;

const SQLITE = `CREATE TABLE "transit_names" (
  "namespace" text NOT NULL,
  "name" text NOT NULL,
  "latest_version" integer NOT NULL,
  "is_derived" integer NOT NULL,
  "convergence" text NOT NULL,
  PRIMARY KEY ("namespace", "name")
)`;

const POSTGRES = `CREATE TABLE transit_names (
  namespace text COLLATE "C" NOT NULL,
  name text COLLATE "C" NOT NULL,
  latest_version int NOT NULL,
  is_derived int NOT NULL,
  convergence text COLLATE "C" NOT NULL,
  PRIMARY KEY (namespace, name)
)`;

export class KeysTransitNames1798240000000 implements MigrationInterface {
  async up(runner: QueryRunner): Promise<void> {
    const { type } = runner.dataSource.options;
    await runner.query(type === 'mysql' ? MYSQL : type === 'postgres' ? POSTGRES : SQLITE);
  }

  down(): Promise<void> {
    return Promise.reject(new Error("Undoing this migration would forget Vault's key versions"));
  }
}
