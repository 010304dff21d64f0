import { getTableColumns, getTableName, is, SQL, sql } from 'drizzle-orm';
import { createPool } from 'mysql2/promise';
import { Pool } from 'pg';
import { sqliteDriver } from '../../../src/common/database/sqlite-driver';
import { onCleanUp } from '../../support/resources';

export const dialect = globalThis.DIALECT;
/** It runs none of the SQL that Drizzle writes for `with`. */
export const isMariadb = dialect === 'mysql' && !process.env.TEST_MYSQLD;

// Each run needs one of Drizzle's dialects, and they are slow to load.
const load = (name) => jest.requireActual(`drizzle-orm/${name}`);
export const core = load(
  { postgres: 'pg-core', mysql: 'mysql-core', sqlite: 'sqlite-core' }[dialect],
);
export const table = core.pgTable ?? core.mysqlTable ?? core.sqliteTable;
export const view = core.pgView ?? core.mysqlView ?? core.sqliteView;
export const int = core.integer ?? core.int;
export const text = (name?) =>
  dialect === 'mysql' ? core.varchar(name ?? '', { length: 100 }) : core.text(name);

export function autoId() {
  if (dialect === 'sqlite') return int('id').primaryKey({ autoIncrement: true });
  return dialect === 'mysql'
    ? int('id').autoincrement().primaryKey()
    : core.serial('id').primaryKey();
}

/**
 * An unwrapped database. On SQLite it is asynchronous, with transactions and batches as libSQL has
 * them, unless `isSynchronous` asks for Drizzle's own driver for better-sqlite3.
 */
export function connect(
  { host, port, username: user, database },
  { isSynchronous = false, ...config } = {},
) {
  if (dialect === 'sqlite') {
    const file = new (sqliteDriver())(database);
    onCleanUp(() => file.close());
    if (!isSynchronous) return Object.assign(proxyOf(file, config), { $client: file });
    return load('better-sqlite3').drizzle(file, config);
  }
  const options = { host, port, user, database };
  const pool = dialect === 'mysql' ? createPool(options) : new Pool(options);
  onCleanUp(() => pool.end().catch(() => undefined));
  const driver = load(dialect === 'mysql' ? 'mysql2' : 'node-postgres');
  return driver.drizzle(pool, { mode: 'default', ...config });
}

function proxyOf(file, config) {
  const run = (query, params, method) => {
    const statement = file.prepare(query);
    if (!statement.reader) return { rows: [], ...statement.run(params) };
    const names = statement.columns().map(({ name }) => name);
    // By position and by name, as libSQL gives them.
    const rows = statement
      .raw()
      .all(params)
      .map((row) =>
        Object.assign(row, Object.fromEntries(names.map((name, at) => [name, row[at]]))),
      );
    return { rows: method === 'get' ? rows[0] : rows };
  };
  const batch = file.transaction((all) => all.map((one) => run(one.sql, one.params, one.method)));
  return load('sqlite-proxy').drizzle(
    async (query, params, method) => run(query, params, method),
    async (all) => batch(all),
    config,
  );
}

export const upsert = (query, target, set) =>
  dialect === 'mysql'
    ? query.onDuplicateKeyUpdate({ set })
    : query.onConflictDoUpdate({ target, set });

export const execute = async (db, statement) =>
  await (dialect === 'sqlite' ? db.run(statement) : db.execute(statement));

/** What drizzle-kit would do, for the kinds of column that these tests use. */
export async function createTables(db, ...tables) {
  for (const own of tables) {
    const columns = Object.values(getTableColumns(own)).map((column) => {
      const { primary, autoIncrement, generatedIdentity, notNull, isUnique } = column;
      const words = [
        column.getSQLType(),
        primary && 'primary key',
        autoIncrement && (dialect === 'mysql' ? 'auto_increment' : 'autoincrement'),
        generatedIdentity && 'generated always as identity',
        notNull && 'not null',
        isUnique && 'unique',
        is(column.default, SQL) && `default ${db.dialect.sqlToQuery(column.default).sql}`,
      ];
      const name = sql.identifier(db.dialect.casing.getColumnCasing(column));
      return sql`${name} ${sql.raw(words.filter(Boolean).join(' '))}`;
    });
    await execute(db, sql`create table ${sql.identifier(getTableName(own))} ${columns}`);
  }
}
