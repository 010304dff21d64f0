import { asStored, declarationOf, encryptedTableOf } from './column';
import {
  type Aliased,
  type Column,
  type Config,
  type Dialect,
  drizzle,
  is,
  kindOf,
  override,
  type Selected,
  type Sql,
  sql,
} from './orm';
import { relationalBuilders } from './relational';
import type { Schema } from './schema';
import { statements } from './statements';

/** The stand-in for a write, whose real SQL needs the service and is built when it runs. */
const later = () => sql`a write to an encrypted table`;

/**
 * Drizzle builds SQL without waiting, and before it is known whether that is a whole query or a part
 * of one. So this dialect refuses nothing: it notes what each statement was built from.
 */
export function notingDialect(plain: Dialect, schema: Schema): Dialect {
  const dialect: Dialect = override(plain, {
    buildSelection: (fields: Selected[], options?: object) =>
      plain.buildSelection(
        fields.map(({ path, field }) => ({ path, field: selectable(field) })),
        options,
      ),

    buildSelectQuery(given: Config) {
      const config = {
        ...given,
        joins: given.joins?.slice(),
        fields: { ...given.fields },
        setOperators: given.setOperators?.map((operator) => ({
          ...operator,
          orderBy: operator.orderBy?.map(keepColumns),
        })),
      };
      const built = plain.buildSelectQuery.call(dialect, config);
      statements.set(built, { kind: 'select', config });
      return built;
    },

    buildInsertQuery(config: Config) {
      const isLater = encryptedTableOf(config.table) !== undefined;
      const unbuilt = () =>
        kindOf(plain) === 'mysql' ? { sql: later(), generatedIds: [] } : later();
      const built = isLater ? unbuilt() : plain.buildInsertQuery.call(dialect, config);
      statements.set('sql' in built ? built.sql : built, {
        kind: 'insert',
        config: { ...config },
        isLater,
      });
      return built;
    },

    buildUpdateQuery(config: Config) {
      const isLater = schema.find(config.table)?.isChangedBy(config.set ?? {}) ?? isUnknown(config);
      const built = isLater ? later() : plain.buildUpdateQuery.call(dialect, config);
      statements.set(built, { kind: 'update', config: { ...config }, isLater });
      return built;
    },

    buildDeleteQuery(config: Config) {
      const built = plain.buildDeleteQuery.call(dialect, config);
      statements.set(built, { kind: 'delete', config: { ...config } });
      return built;
    },

    ...relationalBuilders(plain, schema, () => dialect),
  });
  return dialect;
}

/** A table that is not in the schema is refused when the write runs. */
const isUnknown = ({ table }: Config) => encryptedTableOf(table) !== undefined;

function selectable(field: unknown): unknown {
  if (declarationOf(field)) return asStored(field as Column);
  if (is(field, drizzle.SQL)) return keepColumns(field);
  if (!is(field, drizzle.SQL.Aliased) || field.isSelectionField) return field;
  return override<Aliased>(field, { sql: keepColumns(field.sql) });
}

/** In places Drizzle turns an expression's columns into bare names, but not those of a nested one. */
function keepColumns(chunk: unknown): Sql {
  const hasEncrypted =
    declarationOf(chunk) ?? (is(chunk, drizzle.SQL) && chunk.queryChunks.some(declarationOf));
  return hasEncrypted ? sql`${sql`${chunk}`}` : (chunk as Sql);
}
