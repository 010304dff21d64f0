import 'reflect-metadata';
import { startFieldkey } from 'fieldkey/testing';
import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { DataSource, Entity } from 'typeorm';
import { sqliteDriver } from '../../../src/common/database/sqlite-driver';
import { FieldkeyClient } from '../../../src/sdk/client';
import { encryptFields } from '../../../src/sdk/typeorm';
import { queryPostgres } from '../../support/postgres';
import { queryMariadb } from '../../support/mariadb';
import { onCleanUp, temporaryFolder } from '../../support/resources';

export const dialect = globalThis.DIALECT;

/** An empty database of the application's, as options for a data source. */
export async function newDatabase() {
  if (dialect === 'sqlite')
    return { type: 'better-sqlite3', database: join(temporaryFolder(), 'app.db'), enableWAL: true };
  const [host, database] = ['127.0.0.1', `app${randomBytes(6).toString('hex')}`];
  if (dialect === 'postgres') {
    const port = Number(process.env.TEST_POSTGRES_PORT);
    await queryPostgres(port, `CREATE DATABASE ${database}`);
    return { type: 'postgres', host, port, username: 'postgres', database };
  }
  const port = Number(process.env.TEST_MARIADB_PORT);
  await queryMariadb(port, `CREATE DATABASE ${database} CHARACTER SET utf8mb4`);
  return { type: 'mariadb', host, port, username: 'root', database };
}

export const withDriver = (location) =>
  dialect === 'sqlite' ? { ...location, driver: sqliteDriver() } : location;

/** An entity class with these decorators on its properties, the lowest first. */
export function defineEntity(name, table, properties, Base = class {}) {
  const Defined = class extends Base {};
  Object.defineProperty(Defined, 'name', { value: name });
  for (const [property, decorators] of Object.entries(properties))
    for (const decorate of [decorators].flat()) decorate(Defined.prototype, property);
  Entity(table)(Defined);
  return Defined;
}

class Application {
  /** The messages that the plugin has warned with in this test. */
  warnings = [];

  async start(serve) {
    [this.service, this.location] = await Promise.all([serve(), newDatabase()]);
    onCleanUp(this.service.stop);
    jest.spyOn(process, 'emitWarning').mockImplementation((message, options) => {
      if (options?.type === 'FieldkeyWarning') this.warnings.push(message);
    });
    this.client = new FieldkeyClient(this.service);
    onCleanUp(() => this.client.close());
    this.plain = await this.connect([]);
  }

  async connect(entities, options) {
    const all = { ...withDriver(this.location), entities, synchronize: true, ...options };
    const source = await new DataSource(all).initialize();
    onCleanUp(() => source.isInitialized && source.destroy());
    return source;
  }

  /** `rows` is the repository of the first entity. */
  async open(entities, { client = this.client, plugin, ...options } = {}) {
    const source = await this.connect(entities, options);
    // The default deadline is too short for a heavily loaded machine.
    const fields = encryptFields(source, client, { deadlineMs: 60_000, ...plugin });
    return { source, fields, rows: source.getRepository(entities[0]) };
  }

  /** The same in a database of its own. */
  async openApart(entities, options) {
    return this.open(entities, { ...(await newDatabase()), ...options });
  }

  /** The client, with something to do before each call of one method. */
  clientThat(method, before) {
    const client = new FieldkeyClient(this.service);
    onCleanUp(() => client.close());
    client[method] = async (...args) => {
      await before(...args);
      return this.client[method](...args);
    };
    return client;
  }

  /** SQL on another connection, behind the plugin's back. */
  sql(sql, values = []) {
    let at = 0;
    const numbered = sql.replaceAll('?', () => this.plain.driver.createParameter('', at++));
    return this.plain.query(numbered, values);
  }

  async row(table, id) {
    return (await this.sql(`SELECT * FROM ${table} WHERE id = ?`, [id]))[0];
  }

  async count(from) {
    return Number((await this.sql(`SELECT COUNT(*) AS n FROM ${from}`))[0].n);
  }

  async dump(table) {
    return JSON.stringify(await this.sql(`SELECT * FROM ${table}`));
  }

  async keysOf(subject) {
    return (await this.client.subjectKeys({ subject })).items.length;
  }
}

/** A throwaway service and an application's database, for all the tests of a file. */
export function useApplication(serve = startFieldkey) {
  const app = new Application();
  beforeAll(() => app.start(serve));
  beforeEach(() => {
    app.warnings = [];
  });
  return app;
}

export async function pendingSql(source) {
  const { upQueries } = await source.driver.createSchemaBuilder().log();
  return upQueries.map(({ query }) => query).join('\n');
}
