import { setTimeout as sleep } from 'node:timers/promises';
import { UnencryptedWriteError } from '../core';
import { isFailure } from './changes';
import { Guard } from './guard';
import { causeOf, type Handle, type Shared } from './handle';
import { stageInsert } from './insert';
import {
  type Dialect,
  type Method,
  override,
  type Prepared,
  type Query,
  type Row,
  type Session,
  type Sql,
} from './orm';
import { planRead } from './read';
import { openResults, type Shape } from './results';
import { Run, type Staged } from './run';
import { statements } from './statements';
import { stageUpdate } from './update';

/** A statement that needs the service before or after it runs, or that is refused when it runs. */
interface Plan {
  /** Names it in errors. */
  label: string;
  stage(run: Run): Promise<Staged>;
  isWrite?: boolean;
  /** Set if its SQL needs nothing from the service. */
  query?: Query;
  shape?: Shape;
  refusal?: unknown;
}

const plans = new WeakMap<Query, Plan>();
const ATTEMPTS = 30;
const ROWS_PER_OPEN = 100;

/** Every query passes `sqlToQuery` as a whole, so this is where it is checked and planned. */
export function planningDialect(shared: Shared): Dialect {
  return override(shared.dialect, {
    sqlToQuery(root: Sql): Query {
      const plan = planOf(shared, root);
      if (!('stage' in plan)) return plan;
      const refuse = (): never => {
        throw (
          (plan.refusal as Error | undefined) ??
          new UnencryptedWriteError(
            `${plan.label} is encrypted, so this statement has no SQL until it runs; await it`,
          )
        );
      };
      const query = plan.query ?? {
        get sql() {
          return refuse();
        },
        get params() {
          return refuse();
        },
      };
      plans.set(query, plan);
      return query;
    },
  });
}

function planOf(shared: Shared, root: Sql): Plan | Query {
  try {
    const { kind, config, isLater } = statements.get(root) ?? {};
    if (config && isLater) {
      const label = shared.schema.get(config.table).labelFor(Object.keys(config.set ?? {}));
      const stage = kind === 'insert' ? stageInsert : stageUpdate;
      return { label, isWrite: true, stage: (run) => stage(run, config) };
    }
    const read = planRead(shared, root);
    const guard = new Guard(shared.schema);
    const checked = guard.query(read.sql);
    const [search] = guard.searches;
    const { shape } = read;
    if (search) {
      const stage = async (run: Run) => ({ ...read, sql: await run.check(read.sql) });
      return { label: search.field.label, shape, stage };
    }
    const query = shared.dialect.sqlToQuery(checked);
    if (!shape) return query;
    return { label: labelOf(shape), shape, query, stage: () => Promise.resolve(read) };
  } catch (refusal) {
    if (!(refusal instanceof UnencryptedWriteError)) throw refusal;
    // A query that fails rejects, and does not throw from `then` or `execute`.
    return { label: '', refusal, stage: () => Promise.reject(refusal) };
  }
}

function labelOf({ readers, relations }: Shape): string {
  return readers[0]?.values[0]?.[0].label ?? labelOf(relations[0]?.[1] as Shape);
}

type Prepare = 'prepareQuery' | 'prepareOneTimeQuery';

/** Statements that have nothing to do with encrypted columns go straight to Drizzle's session. */
export function planningSession(handle: Handle, dialect: Dialect): Session {
  const { session } = handle.db;
  const prepare =
    (name: Prepare) =>
    (query: Query, ...options: unknown[]) => {
      const plan = plans.get(query);
      return plan ? new Planned(handle, plan, name, options) : session[name]?.(query, ...options);
    };
  return override(session, {
    dialect,
    prepareQuery: prepare('prepareQuery'),
    ...(session.prepareOneTimeQuery && { prepareOneTimeQuery: prepare('prepareOneTimeQuery') }),
  });
}

/** Stands in for a prepared query, and prepares the real one each time that it runs. */
class Planned {
  joinsNotNullableMap?: object;
  private token?: unknown;

  constructor(
    private readonly handle: Handle,
    readonly plan: Plan,
    private readonly prepare: Prepare,
    /** The driver's other arguments. On every dialect the selection comes first. */
    private readonly options: unknown[],
  ) {}

  execute = (values?: Row, token = this.token) => this.start('execute', values, token);
  all = (values?: Row) => this.start('all', values);
  get = (values?: Row) => this.start('get', values);
  run = (values?: Row) => this.start('run', values);
  values = (values?: Row) => this.start('values', values);

  setToken(token: unknown): this {
    this.token = token;
    return this;
  }

  getQuery(): Query {
    throw new UnencryptedWriteError(
      `${this.plan.label} is encrypted; run this query, or its batch, on the wrapped database`,
    );
  }

  /** MySQL's. */
  async *iterator(values?: Row): AsyncGenerator<unknown> {
    if (this.plan.isWrite)
      throw new UnencryptedWriteError(`${this.plan.label} is encrypted; await this write instead`);
    const staged = await this.stage(new Run(this.handle, values), 'execute');
    let rows: unknown[] = [];
    for await (const row of this.real(staged).iterator(values)) {
      if (rows.push(row) < ROWS_PER_OPEN) continue;
      await openResults(this.handle, [[staged.shape, rows]]);
      yield* rows;
      rows = [];
    }
    await openResults(this.handle, [[staged.shape, rows]]);
    yield* rows;
  }

  async stage(run: Run, method: Method): Promise<Staged> {
    const staged = await this.plan.stage(run);
    const { readers = [], relations = [] } = staged.shape ?? {};
    if (method === 'run' || readers.length + relations.length === 0)
      return { ...staged, shape: undefined };
    const isMapped = this.options.some((it, at) => (at === 0 ? it : typeof it === 'function'));
    if (isMapped && method !== 'values') return staged;
    throw new UnencryptedWriteError(
      `${labelOf(staged.shape as Shape)} is encrypted, and raw rows would hold it sealed; await the query itself`,
    );
  }

  /** Drizzle's own prepared query. */
  real(staged: Staged, { db, kind }: Handle = this.handle): Prepared {
    const { plan } = this;
    const options = this.options.slice();
    if (options[0] && staged.fields) options[0] = staged.fields;
    // A named statement must keep its text.
    if (kind === 'postgres' && !plan.query) options[1] = undefined;
    if (staged.generatedIds) options[2] = staged.generatedIds;
    const query = plan.query ?? db.dialect.sqlToQuery(staged.sql);
    const prepared = db.session[this.prepare]?.(query, ...options) as Prepared;
    prepared.joinsNotNullableMap = this.joinsNotNullableMap;
    return prepared;
  }

  private start(method: Method, values?: Row, token?: unknown): unknown {
    const { handle, plan } = this;
    if (!handle.isSynchronous) return this.send(method, values, token);
    if (plan.refusal) throw plan.refusal as Error;
    const { label } = plan;
    if (handle.inTransaction || handle.isInCallback)
      throw new UnencryptedWriteError(
        `${label} is encrypted, and this driver's transactions cannot wait for the service; run the statement outside, or use an asynchronous driver such as libSQL`,
      );
    return mustBeAwaited(this.send(method, values, token), label);
  }

  private async send(method: Method, values?: Row, token?: unknown): Promise<unknown> {
    const { handle } = this;
    const [staged, result] = await attempt(handle, [this.plan], values, async (run) => {
      const staged = await this.stage(run, method);
      const sendOn = async (own: Handle) => {
        const result = await this.real(staged, own)[method](values, token);
        await staged.finish?.(own);
        return [staged, result] as const;
      };
      return staged.finish ? handle.atomically(sendOn) : sendOn(handle);
    });
    await openResults(handle, [[staged.shape, result]], staged.texts);
    return result;
  }
}

/** Seals for all of a batch's statements, sends them as one, and opens their results in one call. */
export async function sendBatch(handle: Handle, queries: { _prepare(): Prepared }[]) {
  const all: (Prepared | Planned)[] = queries.map((query) => query._prepare());
  const planned = all.filter((one) => one instanceof Planned).map(({ plan }) => plan);
  const staged: (Staged | undefined)[] = [];
  const results = await attempt(handle, planned, undefined, async (run) => {
    const prepared: Prepared[] = [];
    for (const [at, one] of all.entries()) {
      const own = one instanceof Planned ? await one.stage(run, 'execute') : undefined;
      staged[at] = own;
      prepared.push(own ? (one as Planned).real(own) : one);
    }
    return (await handle.db.batch?.(prepared.map((one) => ({ _prepare: () => one })))) ?? [];
  });
  const written = staged.flatMap((own) => own?.texts ?? []);
  const texts = written.length > 0 ? new Map(written.flatMap((own) => [...own])) : undefined;
  const answers = results.map((result, at): [Shape | undefined, unknown] => [
    staged[at]?.shape,
    result,
  ]);
  await openResults(handle, answers, texts);
  return results;
}

/** Runs `work` again while a write finds that a row has changed since it was read. */
function attempt<Result>(
  handle: Handle,
  all: Plan[],
  values: Row | undefined,
  work: (run: Run) => Promise<Result>,
): Promise<Result> {
  const write = all.find(({ isWrite }) => isWrite);
  if (!write) return work(new Run(handle, values));
  return handle.inTurn(async () => {
    for (let count = 1, last = ''; ; count++) {
      const run = new Run(handle, values);
      try {
        return await work(run);
      } catch (error) {
        if (isFailure(error)) {
          const assumed = JSON.stringify(run.assumed);
          const isAborted = handle.inTransaction && handle.kind === 'postgres';
          if (isAborted || count === ATTEMPTS || assumed === last)
            throw changedRow(write.label, assumed === last);
          last = assumed;
        } else if (handle.inTransaction || count === ATTEMPTS || !isDeadlock(error)) throw error;
      }
      await sleep(Math.random() * Math.min(2 ** count, 200));
    }
  });
}

/** On MySQL, upserts that wait for one whose transaction is rolled back can deadlock each other. */
const isDeadlock = (error: unknown) => (causeOf(error) as Row | undefined)?.errno === 1213;

function changedRow(label: string, isLasting: boolean): UnencryptedWriteError {
  return new UnencryptedWriteError(
    isLasting
      ? `${label} was not written: the statement meets a row that could not be read before it. Declare every unique key in the schema, and write a row only once in a batch`
      : `${label} was not written, because another writer changed its row meanwhile; try the statement or its transaction again`,
  );
}

/** A synchronous driver's types promise the result itself, so a missing `await` would compile. */
function mustBeAwaited(promise: Promise<unknown>, label: string): unknown {
  return new Proxy(promise, {
    get(target, key) {
      const value: unknown = Reflect.get(target, key);
      if (key !== 'constructor' && typeof value === 'function')
        return value.bind(target) as unknown;
      if (key in target || (typeof key === 'symbol' && key !== Symbol.iterator)) return value;
      throw new TypeError(`${label} is encrypted, so this result is a promise; await it`);
    },
  });
}
