import { randomBytes } from 'node:crypto';
import { KeyRepository } from '../../../src/cipher/keys/key-repository';
import { InProcessStore } from '../../support/in-process';
import { times } from '../../support/resources';

const STORED = 12_000;

test('a batch of subjects is found by index, though the statistics are of an empty table', async () => {
  const { store, server, api } = await InProcessStore.running();
  await store.sql('keys', 'ALTER TABLE record_keys STATS_AUTO_RECALC = 0');
  for (let first = 0; first < STORED; first += 1000) {
    const items = times(1000, (at) => ({ data: 'x', subject: `person/${first + at}` }));
    await api.ok('POST', '/seal', { items });
  }
  await store.sql('keys', 'FLUSH TABLES record_keys');
  const repository = server.app.get(KeyRepository);
  await server.app.stores.keys.onPrimary(async (manager) => {
    const rowsRead = async () =>
      (await manager.query("SHOW SESSION STATUS LIKE 'Handler_read%'")).reduce(
        (sum, { Value }) => sum + Number(Value),
        0,
      );
    for (const count of [500, 1000]) {
      const hashes = times(count, () => randomBytes(16));
      const before = await rowsRead();
      expect(await repository.subjectKeysOf(manager, hashes)).toEqual([]);
      expect((await rowsRead()) - before).toBeLessThan(STORED / 2);
    }
  });
});
