import assert from 'node:assert/strict';
import { randomInt } from 'node:crypto';
import { FieldkeyClient } from '../../src/sdk/client';
import { onCleanUp, times } from '../../test/support/resources';
import { Store } from '../../test/support/store';
import { alternate, ratioOf, workload } from '../load';
import { ratesTable, table } from '../report';
import { AAD, serveAsShipped, VALUE, vault } from '../subjects';

const BATCH = 100;
const BODIES = 300;
const CONNECTIONS = 8;
const LOCAL_SUBJECTS = 5000;

// A shape of batch, its values for each subject, and the least ratio to Vault's rate.
const FOUR = { name: 'four values a subject', perSubject: 4, target: 1 };
const ONE = { name: 'one subject a batch', perSubject: BATCH, target: 1.2 };
const LOCAL = { name: 'local, keys at hand', perSubject: 4, target: 1.8 };

const itemOf = (number) => ({ data: VALUE, aad: AAD, subject: `user-${number}` });
const toOpen = (values) => values.map((sealed) => ({ sealed, aad: AAD }));
const areValues = (results) =>
  assert.deepEqual(
    results,
    times(BATCH, () => ({ data: VALUE })),
  );

function batchesOf({ perSubject }, subjects) {
  return times(BODIES, () =>
    times(BATCH / perSubject, () => randomInt(subjects)).flatMap((number) =>
      times(perSubject, () => itemOf(number)),
    ),
  );
}

export function connect(options) {
  const client = new FieldkeyClient(options);
  onCleanUp(() => client.close());
  return client;
}

async function sealedBatches(client, batches) {
  const values = toOpen(await client.seal(batches.flat()));
  return batches.map((_, at) => values.slice(at * BATCH, (at + 1) * BATCH));
}

async function serviceCases(name, storeOptions, subjects) {
  const store = await Store.create(storeOptions);
  const token = await store.client('bench');
  const headers = { Authorization: `Bearer ${token}` };
  const bodies = new Map();
  const cases = [];
  for (const [workers, shapes] of [
    [undefined, [FOUR, ONE]],
    [2, [FOUR]],
  ]) {
    const { url } = await serveAsShipped(store, workers);
    // The first pass makes the keys. Each further connection warms one more worker.
    const clients = times(workers ?? 1, () => connect({ url, token }));
    for (const client of clients) await client.seal(times(subjects, itemOf));
    const [client] = clients;
    for (const shape of shapes) {
      if (!bodies.has(shape)) {
        const seal = batchesOf(shape, subjects);
        bodies.set(shape, { seal, open: await sealedBatches(client, seal) });
      }
      const checks = {
        seal: async (results) =>
          areValues(await client.open(toOpen(results.map(({ sealed }) => sealed)))),
        open: areValues,
      };
      for (const verb of ['seal', 'open']) {
        const load = workload({
          url: `${url}/${verb}`,
          headers,
          bodies: bodies.get(shape)[verb].map((items) => ({ items })),
          valuesPerRequest: BATCH,
          check: ({ results }) => checks[verb](results),
        });
        cases.push({ subject: workers ? `${name}, 2 workers` : name, verb, shape, load });
      }
    }
  }
  return cases;
}

async function localCases(storeOptions) {
  const store = await Store.create(storeOptions);
  const token = await store.client('bench', 'lease');
  await store.json('namespace set bench --lease-time 15m');
  const server = await serveAsShipped(store);
  const client = connect({ url: server.url, token, local: true });
  const batches = { seal: batchesOf(LOCAL, LOCAL_SUBJECTS) };
  batches.open = await sealedBatches(client, batches.seal);
  // Stopped, so that a call which lacked a key would fail.
  await server.stop();
  const checks = {
    seal: async (values) => areValues(await client.open(toOpen(values))),
    open: areValues,
  };
  return ['seal', 'open'].map((verb) => {
    const call = () => client[verb](batches[verb][randomInt(BODIES)]);
    const load = { call, valuesPerRequest: BATCH, check: checks[verb] };
    return { subject: 'this process', verb, shape: LOCAL, load };
  });
}

/** Batches of 100 under keys that exist, in turns with Vault. */
export async function compareRates(databases, options) {
  const subjects = Number(options.rows?.[0] ?? 20_000);
  const { name, loads } = await vault(options.vault);
  const own = [];
  for (const [database, store] of databases)
    own.push(...(await serviceCases(database, store, subjects)));
  if (options.part.includes('local')) own.push(...(await localCases({ dialect: 'sqlite' })));
  const cases = [
    ['seal', loads.encryptBatch],
    ['open', loads.decryptBatch],
  ].flatMap(([verb, load]) => {
    const ours = own.filter((one) => one.verb === verb);
    // In the middle, so that none is far from it in time.
    return ours.toSpliced(ours.length >> 1, 0, { subject: name, verb, load });
  });
  for (const one of cases)
    Object.assign(one, {
      work: one.shape ? `${one.verb}, ${one.shape.name}` : one.verb,
      connections: CONNECTIONS,
    });
  const results = await alternate(cases, options);

  ratesTable(`Values a second, in batches of ${BATCH} over ${subjects} subjects`, results);
  table(
    `Against ${name}`,
    ['Work', 'Where', 'Target', 'Measured', 'Result'],
    cases.flatMap(({ work, subject, verb, shape }, at) => {
      if (!shape) return [];
      const { ratio, text } = ratioOf(
        results[at],
        results.find((result) => result.work === verb),
      );
      return [[work, subject, `${shape.target}×`, text, ratio >= shape.target ? 'met' : 'missed']];
    }),
  );
}
