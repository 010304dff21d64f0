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
import { Filters } from './filters';
import {
  hookLast,
  type LazyQuery,
  type Prisma,
  runIn,
  type Transaction,
  transactionOf,
} from './internals';
import { BUILT_IN_FUNCTIONS, describeModels, type NamedFunction } from './models';
import { Reading } from './reading';
import { annotationsIn, type Schema } from './schema';
import { Session } from './session';
import { Statement } from './statement';

export interface PrismaOptions extends EncryptFieldsOptions {
  /** What `mask` and `normalize` may name in the schema, beside the built-in ones. */
  functions?: Record<string, NamedFunction>;
}

/** What the extended client gains. On a transaction's client, they run in that transaction. */
export interface ClientMethods {
  eraseSubject(subject: string, options?: EraseSubjectOptions): Promise<number>;
  eraseSubject(subjects: readonly string[], options?: EraseSubjectOptions): Promise<ShredResults>;
  exportSubject(subject: string, options?: Attribution): Promise<SubjectExport>;
}

/** What each of its models gains. */
export interface ModelMethods {
  backfill(options?: WalkOptions<BackfillReport>): Promise<BackfillReport>;
  verify(options?: WalkOptions<VerifyReport>): Promise<VerifyReport>;
}

type Thunks<Methods> = { [Name in keyof Methods]: () => Methods[Name] };
type None = Record<never, never>;

/** The shape from which `$extends` takes the types of the new client. */
export type PrismaExtension = (prisma: unknown) => {
  $extends: {
    extArgs: {
      result: None;
      query: None;
      model: { $allModels: Thunks<ModelMethods> };
      client: Thunks<ClientMethods>;
    };
  };
};

/** For `prisma.$extends()`. `schema` is what the generator `fieldkey-prisma` wrote. */
export function encryptFields(
  schema: object,
  client: FieldkeyClient,
  options: PrismaOptions = {},
): PrismaExtension {
  return (prisma) => extend(prisma as Prisma, schema as Schema, client, options) as never;
}

function extend(base: Prisma, schema: Schema, client: FieldkeyClient, given: PrismaOptions) {
  checkClient(base, schema);
  const { functions, ...options } = given;
  const root = base._originalClient;
  const named = new Map(Object.entries({ ...BUILT_IN_FUNCTIONS, ...functions }));
  const models = describeModels(schema, {
    functionNamed: (name) => named.get(name),
    // Prisma names this schema in its own statements, whatever the search_path.
    defaultSchema:
      schema.dialect === 'postgres'
        ? (root._engineConfig.adapter?.options?.schema ?? 'public')
        : undefined,
  });
  const sessionIn = (transaction?: Transaction) =>
    new Session(root, schema.dialect === 'sqlite', transaction);
  let isOpen = true;
  const database = {
    models: [...models.values()].flatMap(({ table }) => table ?? []),
    connection: sessionIn(),
    isOpen: () => isOpen,
  };
  const tables = new EncryptedTables(database, client, options);
  const tableOf = ({ $name }: { $name: string }) => {
    const table = models.get($name)?.table;
    if (!table) throw new TypeError(`${$name} has no encrypted field`);
    return table;
  };

  const extended = base.$extends({
    name: 'fieldkey',
    client: {
      async eraseSubject(this: Prisma, subjects: string | string[], own?: EraseSubjectOptions) {
        return tables.eraseSubject(subjects, own, sessionIn(await transactionOf(this)));
      },
      async exportSubject(this: Prisma, subject: string, own?: Attribution) {
        return tables.exportSubject(subject, own, sessionIn(await transactionOf(this)));
      },
      $transaction(this: Prisma, work: unknown, own?: unknown) {
        return base.$transaction.call(this, mayWrite(work) ? inTurn(work) : work, own);
      },
      $disconnect() {
        isOpen = false;
        return base.$disconnect();
      },
    },
    model: {
      $allModels: {
        async backfill(this: { $name: string }, own?: WalkOptions<BackfillReport>) {
          return tables.backfill(tableOf(this), own);
        },
        async verify(this: { $name: string }, own?: WalkOptions<VerifyReport>) {
          return tables.verify(tableOf(this), own);
        },
      },
    },
  });
  hookLast(extended._extensions, (extensions) => async (call) => {
    const request = call.__internalParams;
    const session = sessionIn(request.transaction);
    const model = models.get(request.model ?? '');
    isOpen = true;
    if (!model?.leadsToFields) return session.run(() => call.query(request.args, request));
    const reading = new Reading(new Filters(tables, session), extensions, root._globalOmit);
    return new Statement(tables, reading, session, model, call).run();
  });
  return extended;

  /** A query that an extension wraps does not tell what it is. */
  function mayWrite(work: unknown): work is LazyQuery[] {
    const isQuery = (item?: LazyQuery) => typeof item?.requestTransaction === 'function';
    const isHarmless = ({ spec }: LazyQuery) =>
      !!spec &&
      !(models.get(spec.model ?? '')?.leadsToFields && /^(create|up|delete$)/.test(spec.action));
    return Array.isArray(work) && work.every(isQuery) && !work.every(isHarmless);
  }
}

/** One write may take several statements, and must see what the queries before it have written. */
const inTurn = (queries: LazyQuery[]) => async (prisma: Prisma) => {
  const transaction = (await transactionOf(prisma)) as Transaction;
  const results: unknown[] = [];
  for (const query of queries) results.push(await runIn(query, transaction));
  return results;
};

function checkClient(prisma: Prisma, schema: Schema): void {
  if (!/^7\.\d\d/.test(prisma._clientVersion))
    throw new Error(
      `fieldkey needs Prisma 7.10 or a later 7, and this is ${prisma._clientVersion}`,
    );
  if ('eraseSubject' in prisma) throw new Error('This Prisma client has encryptFields already');
  if (!schema?.models)
    throw new TypeError('encryptFields needs the schema that the generator fieldkey-prisma wrote');
  // A field that we do not know of could be one to encrypt, or lead to one.
  const isKnown = ([name, { fields }]: [string, { fields: { name: string }[] }]) => {
    const { scalars = {}, relations = {} } = schema.models[name] ?? {};
    return fields.every((field) => field.name in scalars || field.name in relations);
  };
  if (
    annotationsIn(prisma._engineConfig.inlineSchema).join() !== schema.annotations.join() ||
    !Object.entries(prisma._runtimeDataModel.models).every(isKnown)
  )
    throw new Error(
      'Prisma Client and fieldkey were generated from different schemas; run prisma generate',
    );
}
