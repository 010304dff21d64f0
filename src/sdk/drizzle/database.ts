import { encryptedTableOf } from './column';
import { originals } from './changes';
import { Handle } from './handle';
import {
  type Config,
  type Conflict,
  type Database,
  type Dialect,
  override,
  type Prepared,
  type Row,
} from './orm';
import { planningSession, sendBatch } from './session';

interface Builder extends Record<string, unknown> {
  config: Config;
}

/** The methods of a database, or of `db.with()`, that start a write. */
interface Writer {
  insert?(table: unknown): { values(rows: Row | Row[]): Builder };
  update(table: unknown): { set(values: Row): Builder };
}

interface Whole extends Database, Writer {
  with(...queries: unknown[]): Writer;
  $with(...names: unknown[]): { as(query: unknown): unknown };
}

const CONFLICT_METHODS = ['onConflictDoNothing', 'onConflictDoUpdate', 'onDuplicateKeyUpdate'];

/** The wrapped databases and transactions. */
export const handles = new WeakMap<object, Handle>();

/** A copy of a database or a transaction with another dialect and session. */
export function wrap(handle: Handle, dialect: Dialect): Database {
  const plain = handle.db as Whole;
  const session = planningSession(handle, dialect);
  const db = Object.assign(Object.create(Object.getPrototypeOf(plain) as object), plain, {
    dialect,
    session,
    query: Object.fromEntries(
      Object.entries(plain.query).map(([name, it]) => [name, override(it, { dialect, session })]),
    ),
  }) as Whole;

  noteWrites(db, handle);
  db.with = (...queries) => noteWrites(plain.with.apply(db, queries), handle);
  // Drizzle binds this one to the original.
  db.$with = (...names) => ({
    as: (query) =>
      plain
        .$with(...names)
        .as(
          typeof query === 'function'
            ? (builder: object) =>
                (query as (builder: object) => unknown)(Object.assign(builder, { dialect }))
            : query,
        ),
  });
  db.transaction = (work, config) =>
    plain.transaction((own) => {
      const { isInCallback, isSynchronous } = handle;
      handle.isInCallback = isSynchronous;
      try {
        return work(wrap(new Handle(own, handle.shared), dialect));
      } finally {
        handle.isInCallback = isInCallback;
      }
    }, config);
  if (plain.batch) db.batch = (queries: { _prepare(): Prepared }[]) => sendBatch(handle, queries);
  handles.set(db, handle);
  return db;
}

/** Keeps what a builder would drop: the caller's own objects, and the parts of a conflict clause. */
function noteWrites<Target extends Writer>(writer: Target, { kind }: Handle): Target {
  const [insert, update] = [writer.insert?.bind(writer), writer.update.bind(writer)];
  writer.update = (table) => {
    const builder = update(table);
    const set = builder.set.bind(builder);
    builder.set = (values) => {
      const query = set(values);
      originals.set(query.config.set as Row, values);
      return query;
    };
    return builder;
  };
  if (!insert) return writer;
  writer.insert = (table) => {
    const builder = insert(table);
    if (!encryptedTableOf(table)) return builder;
    const values = builder.values.bind(builder);
    builder.values = (rows) => {
      const query = values(rows);
      const { config } = query;
      [rows].flat().forEach((row, at) => originals.set((config.values as Row[])[at] as Row, row));
      for (const name of CONFLICT_METHODS.filter((own) => own in query)) {
        const method = query[name] as Conflict['method'];
        query[name] = (options = {}) => {
          // Only SQLite takes several. Elsewhere the last one counts.
          const earlier = kind === 'sqlite' ? (config.conflicts ?? []) : [];
          config.conflicts = [...earlier, { method, options }];
          return query;
        };
      }
      return query;
    };
    return builder;
  };
  return writer;
}
