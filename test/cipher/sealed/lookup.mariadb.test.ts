import { randomBytes } from 'node:crypto';
import { KeyRepository } from '../../../src/cipher/keys/key-repository';
import { InProcessStore } from '../../support/in-process';
import { times } from '../../support/resources';

const STORED = 12_000;

let database;
let repository;

beforeAll(async () => {
  const { store, server, api } = await InProcessStore.running();
  await store.sql('keys', 'ALTER TABLE record_keys STATS_AUTO_RECALC = 0');
  for (let first = 0; first < STORED; first += 1000) {
    const items = times(1000, (at) => ({ data: 'x', subject: `person/${first + at}` }));
    await api.ok('POST', '/seal', { items });
  }
  // As a restart does, this makes the server read the statistics that it last saved.
  await store.sql('keys', 'FLUSH TABLES record_keys');
  database = server.app.stores.keys;
  repository = server.app.get(KeyRepository);
});

async function rowsRead(manager) {
  const counters = await manager.query("SHOW SESSION STATUS LIKE 'Handler_read%'");
  return counters.reduce((sum, { Value }) => sum + Number(Value), 0);
}

const batches = {
  subjectKeysOf: async (manager, hashes) =>
    expect(await repository.subjectKeysOf(manager, hashes)).toEqual([]),
  lockOfSubjects: async (manager, hashes) =>
    expect(await repository.lockOfSubjects(manager, { hashes })).toEqual([]),
  find: async (manager, ids) =>
    expect((await repository.find(ids, manager))(ids[0])).toBeUndefined(),
  lock: async (manager, ids) =>
    expect((await repository.lock(manager, ids))(ids[0])).toBeUndefined(),
  saveStates: (manager, ids) =>
    repository.saveStates(
      manager,
      ids.map((id) => ({ id, from: 'live', to: 'destroyed' })),
    ),
};

test.each(Object.keys(batches))(
  '%s goes by index, though the statistics are of an empty table',
  (name) =>
    database.onPrimary(async (manager) => {
      for (const count of [10, 500, 1000]) {
        const unknown = times(count, () => randomBytes(16));
        const before = await rowsRead(manager);
        await batches[name](manager, unknown);
        expect((await rowsRead(manager)) - before).toBeLessThan(STORED / 2);
      }
    }),
);
