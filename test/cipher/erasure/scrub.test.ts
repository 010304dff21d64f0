import { readFileSync } from 'node:fs';
import { openSqlite } from '../../../src/common/database/sqlite-driver';
import { eventually, times } from '../../support/resources';
import { idBytes, Store } from '../../support/store';

let store, api;

beforeAll(async () => ({ store, api } = await Store.running()));

/** Those of the wrapped keys that can be found anywhere in the database file or its WAL. */
function stillOnDisk(wrappedKeys) {
  const bytes = Buffer.concat(
    ['keys.db', 'keys.db-wal'].map((name) => readFileSync(store.path(name))),
  );
  // One pass for all keys: a search for each would read the files a thousand times.
  const starts = new Set(wrappedKeys.map((key) => key.readInt32LE(13)));
  const found = new Set();
  for (let at = 0; at + 16 <= bytes.length; at++)
    if (starts.has(bytes.readInt32LE(at))) found.add(bytes.toString('hex', at, at + 16));
  return wrappedKeys.filter((key) => found.has(key.toString('hex', 13, 29)));
}

async function wrappedKeysById() {
  const rows = await store.sql('keys', 'SELECT id, wrapped_key FROM record_keys');
  const byId = new Map(rows.map((row) => [row.id.toString('hex'), row.wrapped_key]));
  return ({ cipherId }) => byId.get(idBytes(cipherId).toString('hex'));
}

test('shredded keys leave the file and the WAL, through growth and rotation', async () => {
  let live = [];
  for (let round = 0; round < 6; round++) {
    const item = (index) => ({ data: 'x', ...(index % 3 && { subject: `s${index}` }) });
    live.push(...(await api.encryptAll(times(1000, item))));
    if (round === 3) await store.json('keys rotate');
    const doomed = live.filter((_, index) => (index * 7 + round) % 5 < 2).slice(0, 1000);
    live = live.filter((sealed) => !doomed.includes(sealed));
    const keys = doomed.map(await wrappedKeysById());
    expect(stillOnDisk(keys)).toHaveLength(keys.length);
    await api.ok('POST', '/shred', { cipherIds: doomed.map(({ cipherId }) => cipherId) });
    expect(stillOnDisk(keys)).toHaveLength(0);
  }
});

test('a reader delays that, but only until it ends', async () => {
  const sealed = await api.encrypt('x');
  const keys = [(await wrappedKeysById())(sealed)];
  const reader = openSqlite(store.path('keys.db')).exec('BEGIN; SELECT 1 FROM record_keys LIMIT 1');
  expect((await api.post('/shred', { cipherIds: [sealed.cipherId] })).body).toEqual({
    shredded: 1,
  });
  reader.close();
  await eventually(() => expect(stillOnDisk(keys)).toHaveLength(0));
});
