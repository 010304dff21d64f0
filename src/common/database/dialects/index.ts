import { DefaultNamingStrategy, type MigrationInterface } from 'typeorm';
import { snakeCase } from 'typeorm/util/StringUtils';
import { OperatorError } from '../../base/errors';
import type { Database, SchemaOptions } from '../database';
import type { Dialect } from '../dialect';
import { mysql } from './mysql/mysql';
import type { MysqlLocation } from './mysql/url';
import { postgres } from './postgres/postgres';
import type { PostgresLocation } from './postgres/url';
import { sqlite, type SqliteLocation } from './sqlite/sqlite';

export { fileLocation } from './sqlite/sqlite';

export type DatabaseLocation = MysqlLocation | PostgresLocation | SqliteLocation;

// To add a database, give it a folder here, and name it above and below.
const DIALECTS: { [Location in DatabaseLocation as Location['dialect']]: Dialect<Location> } = {
  mysql,
  postgres,
  sqlite,
};

function dialectOf(location: DatabaseLocation): Dialect<DatabaseLocation> {
  return DIALECTS[location.dialect];
}

export function parseDatabaseUrl(text: string, setting: string): DatabaseLocation {
  const dialects = Object.values(DIALECTS);
  for (const dialect of dialects) {
    const location = dialect.parseUrl(text, setting);
    if (location) return location;
  }
  const forms = dialects.map(({ urlForm }) => urlForm).join(', or ');
  throw new OperatorError(`${setting} is not valid; write ${forms}`);
}

export function isSameDatabase(a: DatabaseLocation, b: DatabaseLocation): boolean {
  return a.dialect === b.dialect && dialectOf(a).isSameDatabase(a, b);
}

/** For people to read: holds no user name or password. */
export function describeLocation(location: DatabaseLocation): string {
  return dialectOf(location).describe(location);
}

/** The caller must still `initialize` it. */
export function databaseAt(
  location: DatabaseLocation,
  timeoutMs: number,
  schema: SchemaOptions,
): Database {
  const namingStrategy = new SnakeCaseColumns();
  const migrations = migrationsFor(location, Object.values(schema.migrations ?? []) as Migration[]);
  const options = { ...schema, migrations, namingStrategy };
  return dialectOf(location).createDatabase(location, timeoutMs, options);
}

type Migration = (new () => MigrationInterface) & { baselineOf?: DatabaseLocation['dialect'] };

/**
 * A released migration is never edited, so a database that came later starts from a baseline. That
 * stands in for all the migrations before it, and no other database runs it.
 */
export function migrationsFor({ dialect }: DatabaseLocation, all: Migration[]): Migration[] {
  const start = all.findIndex(({ baselineOf }) => baselineOf === dialect);
  return all.filter(({ baselineOf = dialect }, at) => at >= start && baselineOf === dialect);
}

/** `wrappedKey` is stored in `wrapped_key`. */
class SnakeCaseColumns extends DefaultNamingStrategy {
  override columnName(property: string): string {
    return snakeCase(property);
  }
}
