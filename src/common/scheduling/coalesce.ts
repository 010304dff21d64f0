import { Batcher } from './batcher';

/** Concurrent callers share one run of `work`, and it always begins after their call. */
export function coalesce<Result>(work: () => Promise<Result>): () => Promise<Result> {
  const unlimited = { items: Infinity, bytes: Infinity };
  const batcher = new Batcher<undefined, Result>({
    run: async (callers) => Array<Result>(callers.length).fill(await work()),
    batchLimit: unlimited,
    queueLimit: unlimited,
  });
  return () => batcher.submit(undefined, { items: 1, bytes: 0 });
}
