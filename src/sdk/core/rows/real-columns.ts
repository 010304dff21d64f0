import { UnencryptedWriteError } from '../errors';
import { type Column, type Row, textOf, type Values } from '../model/column';
import type { Field } from '../model/field';
import type { Connection, Dialect, Model } from '../model/model';
import { CipherText } from '../model/stored-value';

/** A column as the database has it, which may differ from the model. */
export interface RealColumn {
  name: string;
  /** With its length, as in `varchar(64)`. */
  type: string;
  isNullable: boolean;
  hasDefault: boolean;
  /** The name of its collation, if that may ignore case. Unknown on SQLite. */
  looseCollation?: string;
}

/** A migration may run beside the application. */
const MAX_AGE_MS = 10_000;
const cache = new WeakMap<Model, { columns: RealColumn[]; readAt: number }>();

/** The table's columns, apart from computed ones. None on a database that we do not know. */
export async function realColumnsOf(
  connection: Connection,
  model: Model,
  maxAgeMs = MAX_AGE_MS,
): Promise<RealColumn[]> {
  const cached = cache.get(model);
  if (cached && performance.now() - cached.readAt < maxAgeMs) return cached.columns;
  const columns = await readColumns(connection, model);
  cache.set(model, { columns, readAt: performance.now() });
  return columns;
}

export function findReal(all: RealColumn[], { databaseName }: Column): RealColumn | undefined {
  return (
    all.find(({ name }) => name === databaseName) ??
    all.find(({ name }) => name.toLowerCase() === databaseName.toLowerCase())
  );
}

const ON_SQLITE = `SELECT name, type, NOT "notnull" AS nullable, upper(dflt_value) <> 'NULL' AS defaulted
  FROM pragma_table_info(?)`;

const ON_POSTGRES = `SELECT attname::text AS name, format_type(atttypid, atttypmod) AS type,
    NOT attnotnull AS nullable, atthasdef AS defaulted,
    CASE WHEN typname = 'citext' THEN typname WHEN NOT collisdeterministic THEN collname END::text AS loose
  FROM pg_attribute JOIN pg_type ON pg_type.oid = atttypid
    LEFT JOIN pg_collation ON pg_collation.oid = attcollation
  WHERE attrelid = to_regclass($1) AND attnum > 0 AND NOT attisdropped AND attgenerated = ''`;

async function readColumns(connection: Connection, model: Model): Promise<RealColumn[]> {
  const { dialect, quotedPath: path } = model;
  const query = (sql: string, ...values: string[]) => connection.query(sql, values);
  let rows: Row[] = [];
  if (dialect === 'sqlite') rows = await query(ON_SQLITE, model.tableName);
  else if (dialect === 'postgres') rows = await query(ON_POSTGRES, path);
  else if (dialect === 'mysql')
    rows = (await query(`SHOW FULL COLUMNS FROM ${path}`))
      .filter(({ Extra }) => !/VIRTUAL|STORED|PERSISTENT/.test(textOf(Extra)))
      .map(({ Field, Type, Null, Default, Collation }) => ({
        name: Field,
        type: Type,
        nullable: textOf(Null) === 'YES',
        defaulted: Default !== null,
        loose: textOf(Collation).endsWith('_ci') ? textOf(Collation) : null,
      }));
  return rows.map(({ name, type, nullable, defaulted, loose }) => ({
    name: textOf(name),
    type: textOf(type).toLowerCase(),
    isNullable: Boolean(nullable),
    hasDefault: Boolean(defaulted),
    looseCollation: (loose as string | null) ?? undefined,
  }));
}

const MYSQL_BYTES: Record<string, number> = { tiny: 255, '': 65_535, medium: 16_777_215 };

/** How long a text of ASCII characters a column of this type holds. */
export function capacityOf(dialect: Dialect, type: string): number {
  if (dialect === 'sqlite') return Infinity;
  const [, length] = /(?:char|character|varying|binary)\((\d+)\)/.exec(type) ?? [];
  if (length) return Number(length);
  const [, size] = /^(tiny|medium|)(?:text|blob)/.exec(type) ?? [];
  return (dialect === 'mysql' && size !== undefined && MYSQL_BYTES[size]) || Infinity;
}

/** Outside its strict mode, MySQL would cut a value short without an error. */
export async function assertFits(
  connection: Connection,
  writes: { field: Field; columns: Values }[],
): Promise<void> {
  const dialect = writes[0]?.field.model.dialect;
  if (!dialect || dialect === 'sqlite') return;
  const limits = new Map<Column, { real?: RealColumn; capacity: number }>();
  const readLimit = async ({ model }: Field, column: Column, maxAgeMs?: number) => {
    const real = findReal(await realColumnsOf(connection, model, maxAgeMs), column);
    const limit = { real, capacity: capacityOf(dialect, real?.type ?? '') };
    limits.set(column, limit);
    return limit;
  };
  for (const { field, columns } of writes)
    for (const [column, value] of columns) {
      const text = value instanceof CipherText ? value.text : field.model.toDriver(column, value);
      if (typeof text !== 'string') continue;
      const bytes = Buffer.byteLength(text);
      const known = limits.get(column) ?? (await readLimit(field, column));
      const fits = ({ real, capacity }: typeof known) =>
        bytes <= capacity || (/char/.test(real?.type ?? '') && [...text].length <= capacity);
      // The column may have been widened a moment ago.
      if (fits(known) || fits(await readLimit(field, column, 0))) continue;
      const cure = `widen the column${column === field.cipherText ? ', or with TypeORM set maxBytes and migrate' : ''}`;
      throw new UnencryptedWriteError(
        `${field.label} is too long: it needs ${bytes} bytes and does not fit ${column.databaseName}, which is ${known.real?.type}; ${cure}`,
      );
    }
}
