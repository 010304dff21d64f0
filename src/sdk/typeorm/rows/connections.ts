import type { DataSource, QueryRunner } from 'typeorm';
import type { Connection, Row } from '../../core';
import { atomically, withRunner } from './own-runner';

export interface RunnerConnection extends Connection {
  runner?: QueryRunner;
}

/** The core's view of one connection. */
export function connectionOf(runner: QueryRunner): RunnerConnection {
  const query = (sql: string, values: unknown[]) => runner.query(sql, values) as Promise<Row[]>;
  return {
    runner,
    inTransaction: runner.isTransactionActive,
    query,
    execute: query,
    transaction: (work) => atomically(runner, (own) => work(connectionOf(own))),
  };
}

/** Takes a connection for each statement or transaction. */
export function poolOf(dataSource: DataSource): Connection {
  const use = <Result>(work: (connection: Connection) => Promise<Result>) =>
    withRunner({ dataSource }, undefined, (runner) => work(connectionOf(runner)));
  const query = (sql: string, values: unknown[]) => use((own) => own.query(sql, values));
  return {
    inTransaction: false,
    query,
    execute: query,
    transaction: (work) => use((own) => own.transaction(work)),
  };
}
