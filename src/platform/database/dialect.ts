import type { EntitySchema, EntitySchemaColumnOptions, MigrationInterface } from 'typeorm';
import type { Batching } from '../batcher';
import type { Session } from './session';

type Column = Pick<EntitySchemaColumnOptions, 'type' | 'length'>;

export interface ColumnTypes {
  bytes(maxLength: number): Column;
  text(maxLength: number): Column;
  longText: Column;
  integer: Column;
  /** Also times, as milliseconds since 1970, which no time zone can shift. */
  bigInteger: Column;
}

export interface Schema {
  entities(types: ColumnTypes): EntitySchema[];
  migrations: (new () => MigrationInterface)[];
}

/** All that differs between SQLite and MySQL. */
export interface Dialect {
  /**
   * Lends a connection. If the work fails, its transaction is rolled back, and a driver's error
   * is replaced by a DatabaseError.
   */
  withSession<Result>(
    work: (session: Session) => Promise<Result>,
    timeoutMs: number,
  ): Promise<Result>;
  /** The size of shared commits and reads that suits this database. */
  readonly batching: Batching;
  /** How often work may start over after losing its connection. */
  readonly reconnects: number;
  /** Removes overwritten data from the database's files where that is in our power. */
  scrub(): Promise<boolean>;
  durabilityWarnings(session: Session): Promise<string[]>;
  close(): Promise<void>;
}
