import type { Row } from '../core';

// Everything that we use of Prisma 7 beyond its public API. That API lets an extension neither
// add a statement to the caller's transaction nor run after the extensions that are added later.

export interface Transaction {
  kind: 'itx' | 'batch';
  id: string | number;
  /** Only in an array that Prisma runs as one batch. */
  index?: number;
  lock?: PromiseLike<void>;
}

export interface LazyQuery<Result = unknown> extends PromiseLike<Result> {
  spec?: { model?: string; action: string };
  requestTransaction(transaction?: Transaction): PromiseLike<Result>;
}

export interface Request {
  model?: string;
  action: string;
  clientMethod: string;
  args?: Row;
  /** For the fluent API: `['select', 'posts']` picks the answer out of the row. */
  dataPath: string[];
  transaction?: Transaction;
}

export interface Call {
  __internalParams: Request;
  query(this: void, args: Row | undefined, request: Request): PromiseLike<unknown>;
}

type Hook = (call: Call) => Promise<unknown>;

export interface Extensions {
  append(extension: object): Extensions;
  getAllQueryCallbacks(model: string, operation: string): Hook[];
  getAllComputedFields(model: string): Record<string, { needs: string[] }> | undefined;
}

export interface Prisma {
  $extends(extension: object): Prisma;
  $disconnect(): Promise<void>;
  $transaction(work: unknown, options?: unknown): Promise<unknown>;
  $queryRawUnsafe(sql: string, ...values: unknown[]): LazyQuery<Row[]>;
  $executeRawUnsafe(sql: string, ...values: unknown[]): LazyQuery;
  _clientVersion: string;
  _originalClient: Prisma;
  _extensions: Extensions;
  _globalOmit?: Record<string, Row | undefined>;
  _runtimeDataModel: { models: Record<string, { fields: { name: string }[] }> };
  _engineConfig: {
    inlineSchema: string;
    adapter?: { options?: { schema?: string } };
    transactionOptions: { isolationLevel?: string };
  };
  _engine: { transaction(action: string, headers: object, argument: object): Promise<unknown> };
  _executeRequest(request: Request): Promise<unknown>;
  _createPrismaPromise<Result>(work: (tx?: Transaction) => Promise<Result>): PromiseLike<Result>;
}

/** The interactive transaction that a client belongs to. */
export const transactionOf = (prisma: Prisma) =>
  prisma._createPrismaPromise((transaction) => Promise.resolve(transaction));

/** Runs the hook after every other one, so that they all see plaintext and none can store it. */
export function hookLast(extensions: Extensions, hookFor: (extensions: Extensions) => Hook): void {
  const append = extensions.append.bind(extensions);
  const others = extensions.getAllQueryCallbacks.bind(extensions);
  const hook = hookFor(extensions);
  extensions.getAllQueryCallbacks = (model, operation) => [...others(model, operation), hook];
  extensions.append = (extension) => {
    const longer = append(extension);
    hookLast(longer, hookFor);
    return longer;
  };
}

/** Runs one member of `$transaction([...])` in an interactive transaction. */
export function runIn(query: LazyQuery, interactive: Transaction): PromiseLike<unknown> {
  // Started as a batch's member, or a query that has run before would only repeat its old answer.
  const transaction: Transaction = { ...interactive, kind: 'batch', lock: Promise.resolve() };
  const result = query.requestTransaction(transaction);
  transaction.kind = 'itx';
  return result;
}
