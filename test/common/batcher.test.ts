import { Batcher } from '../../src/common/scheduling/batcher';
import { coalesce } from '../../src/common/scheduling/coalesce';

const ONE = { items: 1, bytes: 1 };
const turn = () => new Promise(setImmediate);

function controlledBatcher(options = {}) {
  const runs = [];
  const batcher = new Batcher({
    run: (jobs) => new Promise((resolve, reject) => runs.push({ jobs, resolve, reject })),
    batchLimit: { items: 3, bytes: 100 },
    queueLimit: { items: 5, bytes: 100 },
    ...options,
  });
  return { batcher, runs };
}

test('jobs that arrive during a run share the next, up to the batch limit', async () => {
  const { batcher, runs } = controlledBatcher();
  const results = [batcher.submit('a', ONE)];
  await turn();
  results.push(...[...'bcde'].map((job) => batcher.submit(job, ONE)));
  for (let index = 0; index < 3; index++) {
    while (!runs[index]) await turn();
    runs[index].resolve(runs[index].jobs.map((job) => job.toUpperCase()));
  }
  expect(await Promise.all(results)).toEqual([...'ABCDE']);
  expect(runs.map(({ jobs }) => jobs.join(''))).toEqual(['a', 'bcd', 'e']);
});

test('a job that follows a lone one starts at once, until jobs come together again', async () => {
  const runs = [];
  const { batcher } = controlledBatcher({
    isEagerWhenQuiet: true,
    run: async (jobs) => {
      runs.push(jobs.join(''));
      return jobs;
    },
  });
  const submitAll = (jobs) => Promise.all([...jobs].map((job) => batcher.submit(job, ONE)));
  await submitAll('a');
  const lone = submitAll('b');
  expect(runs).toEqual(['a', 'b']);
  await lone;
  await submitAll('cde');
  await submitAll('fg');
  expect(runs).toEqual(['a', 'b', 'c', 'de', 'fg']);
});

test('a full batch is sent off before the callers of the last one go on', async () => {
  const steps = [];
  const { batcher } = controlledBatcher({
    eagerItems: 3,
    queueLimit: { items: 6, bytes: 100 },
    run: async (jobs) => {
      // Like borrowing a connection.
      await new Promise(process.nextTick);
      steps.push(`sent ${jobs}`);
      await turn();
      return jobs;
    },
  });
  const submit = async (job) =>
    steps.push(`got ${await batcher.submit(job, { items: 3, bytes: 1 })}`);
  await Promise.all([submit('a'), submit('b')]);
  expect(steps).toEqual(['sent a', 'sent b', 'got a', 'got b']);
});

test("one job's error leaves the others alone", async () => {
  const { batcher } = controlledBatcher({ run: async () => [new Error('bad'), 'good'] });
  const results = await Promise.allSettled([batcher.submit(1, ONE), batcher.submit(2, ONE)]);
  expect(results.map(({ status }) => status)).toEqual(['rejected', 'fulfilled']);
});

test.each([
  { items: 5, bytes: 1 },
  { items: 1, bytes: 100 },
])('a queue filled by %p refuses at once', async (size) => {
  const { batcher } = controlledBatcher();
  void batcher.submit('fills', size);
  await expect(batcher.submit('more', ONE)).rejects.toMatchObject({ code: 'unavailable' });
});

test('an outage fails those waiting too, and the queue then works again', async () => {
  const { batcher, runs } = controlledBatcher();
  const first = batcher.submit('a', ONE);
  await turn();
  const outcomes = Promise.allSettled([first, batcher.submit('b', ONE)]);
  runs[0].reject(new Error('away'));
  expect((await outcomes).map(({ status }) => status)).toEqual(['rejected', 'rejected']);
  const third = batcher.submit('c', ONE);
  await turn();
  runs[1].resolve(['done']);
  expect(await third).toBe('done');
});

test('shared work is never older than the call that asked for it', async () => {
  let runs = 0;
  const read = coalesce(async () => {
    const run = ++runs;
    await turn();
    return run;
  });
  const early = [read(), read()];
  await turn();
  expect(await Promise.all([...early, read()])).toEqual([1, 1, 2]);
});
