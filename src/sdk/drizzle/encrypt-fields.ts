import type { Attribution, FieldkeyClient, ShredResults } from '../client';
import {
  type BackfillReport,
  EncryptedTables,
  type EncryptFieldsOptions,
  type EraseSubjectOptions,
  type SubjectExport,
  type VerifyReport,
  type WalkOptions,
} from '../core';
import { refuseByName } from './column';
import { handles, wrap } from './database';
import { notingDialect } from './dialect';
import { Handle, type Shared } from './handle';
import { type Database, version } from './orm';
import { Schema } from './schema';
import { planningDialect } from './session';

export interface DrizzleOptions extends EncryptFieldsOptions {
  /** Every table with an encrypted column. Default: the schema that `drizzle()` was given. */
  schema?: Record<string, unknown>;
}

export interface InTransaction {
  /** The `tx` of an open transaction, which may hold locks on the subject's rows. */
  transaction?: object;
}

/** What `db.$fieldkey` offers. */
export interface EncryptedFields {
  /** Shreds, then clears masks and indexes in every table. Gives the number of keys destroyed. */
  eraseSubject(subject: string, options?: EraseSubjectOptions & InTransaction): Promise<number>;
  eraseSubject(
    subjects: readonly string[],
    options?: EraseSubjectOptions & InTransaction,
  ): Promise<ShredResults>;
  /** The subject's rows of every table, decrypted, as JSON. */
  exportSubject(subject: string, options?: Attribution & InTransaction): Promise<SubjectExport>;
  /** Repairs what `verify` counts. It is safe to run beside traffic. */
  backfill(table: object, options?: WalkOptions<BackfillReport>): Promise<BackfillReport>;
  /** Decrypts and checks every value, and writes nothing. */
  verify(table: object, options?: WalkOptions<VerifyReport>): Promise<VerifyReport>;
}

/** Gives a database that seals and opens `encrypted()` columns. `db` itself keeps refusing them. */
export function encryptFields<Db extends { _: { fullSchema: object } }>(
  db: Db,
  client: FieldkeyClient,
  { schema: exported, ...options }: DrizzleOptions = {},
): Db & { $fieldkey: EncryptedFields } {
  const plain = db as unknown as Database;
  if (handles.has(db)) throw new TypeError('encryptFields() has wrapped this database already');
  if ('$primary' in db)
    throw new TypeError('Wrap the primary and each replica, and pass those to withReplicas()');
  // The wrapper relies on how Drizzle builds its SQL, which any minor version may change.
  if (!version.startsWith('0.45.'))
    throw new TypeError(`drizzle-orm ${version} is not supported; install 0.45`);
  if (!plain.dialect) throw new TypeError('encryptFields() takes what drizzle() returns');
  const all = [plain._.fullSchema, exported ?? {}].flatMap((own) => Object.values(own));
  const schema = new Schema(all, plain.dialect);
  if (schema.tables.length === 0)
    throw new TypeError(
      'encryptFields() found no encrypted() column; give { schema } to it or to drizzle()',
    );

  const shared = { schema, dialect: notingDialect(plain.dialect, schema) } as Shared;
  const connection = new Handle(plain, shared);
  const models = schema.tables.map(({ model }) => model);
  shared.tables = new EncryptedTables(
    { models, connection, isOpen: () => connection.isOpen },
    client,
    options,
  );
  refuseByName(plain.dialect);
  const wrapped = wrap(connection, planningDialect(shared));
  return Object.assign(wrapped as unknown as Db, { $fieldkey: fieldsOf(connection) });
}

function fieldsOf(root: Handle): EncryptedFields {
  const { schema, tables } = root.shared;
  const on = (transaction?: object) => {
    const handle = transaction ? handles.get(transaction) : root;
    if (handle?.shared !== root.shared)
      throw new TypeError('transaction must be the tx of this wrapped database');
    if (handle.isSynchronous && (handle.inTransaction || handle.isInCallback))
      throw new TypeError("This driver's transactions cannot wait for the service");
    return handle;
  };
  // Drizzle's cache may hold masks and old columns, and does not see the core's statements.
  const forgetCached = () =>
    root.db.$cache?.invalidate({ tables: schema.tables.map(({ table }) => table) });
  const eraseSubject = async (
    subjects: string | readonly string[],
    { transaction, ...options }: EraseSubjectOptions & InTransaction = {},
  ) => tables.eraseSubject(subjects, options, on(transaction)).finally(forgetCached);
  return {
    eraseSubject: eraseSubject as EncryptedFields['eraseSubject'],
    exportSubject: async (subject, { transaction, ...options } = {}) =>
      tables.exportSubject(subject, options, on(transaction)),
    backfill: async (table, options) =>
      tables.backfill(schema.get(table).model, options).finally(forgetCached),
    verify: async (table, options) => tables.verify(schema.get(table).model, options),
  };
}
