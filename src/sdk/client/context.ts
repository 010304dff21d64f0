import { AsyncLocalStorage } from 'node:async_hooks';
import type { Attribution } from './types';

// One for all clients: Node keeps every storage that was ever used, and each slows every promise.
const storage = new AsyncLocalStorage<Attribution>();

export type Started<Result> = Result extends PromiseLike<infer Value> ? Promise<Value> : Result;

/** The surrounding context's actor and reason, except where `own` gives one. */
export function attribution(own: Attribution = {}): Attribution {
  const context = storage.getStore();
  return { actor: own.actor ?? context?.actor, reason: own.reason ?? context?.reason };
}

export function attributed<Input extends Attribution>(input: Input): Input {
  return storage.getStore() && input ? { ...input, ...attribution(input) } : input;
}

export function runAttributed<Result>(context: Attribution, work: () => Result): Started<Result> {
  return storage.run(attribution(context), () => {
    const result = work();
    // A query of Prisma or Drizzle runs only when awaited, which would be outside the context.
    if (!isThenable(result)) return result;
    return new Promise((resolve, reject) => void result.then(resolve, reject));
  }) as Started<Result>;
}

function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | undefined)?.then === 'function';
}
