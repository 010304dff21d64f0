// What every dialect must do, on the real database.
import { setTimeout as sleep } from 'node:timers/promises';
import { EntitySchema } from 'typeorm';
import { forUpdate, insertOrAdd, quote } from '../../../src/common/database/database';
import {
  databaseAt,
  describeLocation,
  fileLocation,
  isSameDatabase,
  parseDatabaseUrl,
} from '../../../src/common/database/dialects';
import { settingsOf } from '../../support/application';
import { onCleanUp, times } from '../../support/resources';
import { Store } from '../../support/store';

let location, database;

async function open(schema = {}) {
  const opened = databaseAt(location, 60_000, schema);
  onCleanUp(() => opened.isInitialized && opened.destroy());
  return opened.initialize();
}

const totals = (name) =>
  database.query('SELECT slot, total AS runningTotal FROM totals WHERE name = ? ORDER BY slot', [
    name,
  ]);

beforeAll(async () => {
  location = settingsOf(await Store.create()).keysDatabase();
  database = await open();
  await database.query(
    'CREATE TABLE totals (name VARCHAR(32) NOT NULL, slot INT NOT NULL, total INT NOT NULL, PRIMARY KEY (name, slot))',
  );
});

afterEach(() => jest.restoreAllMocks());

test('a row read for update is not changed by another instance before the commit', async () => {
  await database.query("INSERT INTO totals VALUES ('locked', 1, 0)");
  const increment = (instance) =>
    instance.atomically(async (manager) => {
      const [{ total }] = await manager.query(
        `SELECT total FROM totals WHERE name = 'locked' ${forUpdate(manager)}`,
      );
      await sleep(10);
      await manager.query("UPDATE totals SET total = ? WHERE name = 'locked'", [total + 1]);
    });
  const instances = [database, await open()];
  await Promise.all(instances.flatMap((instance) => times(4, () => increment(instance))));
  expect(await totals('locked')).toEqual([{ slot: 1, runningTotal: 8 }]);
});

test('insertAtomically does not join a running transaction, which may be rolled back', async () => {
  const columns = ['name', 'slot', 'total'];
  let inserted;
  const undone = database.atomically(async (manager) => {
    await manager.query("INSERT INTO totals VALUES ('apart', 1, 1)");
    inserted = database.insertAtomically([{ table: 'totals', columns, rows: [['apart', 2, 2]] }]);
    await sleep(10);
    throw new Error('undone');
  });
  await expect(undone).rejects.toThrow('undone');
  await inserted;
  expect(await totals('apart')).toEqual([{ slot: 2, runningTotal: 2 }]);
});

test('insertOrAdd adds to the rows that exist, and inserts the others', async () => {
  const add = (...rows) =>
    insertOrAdd(
      database.manager,
      { table: 'totals', columns: ['name', 'slot', 'total'], rows },
      { key: ['name', 'slot'], counter: 'total' },
    );
  await add(['added', 1, 5], ['added', 2, 7]);
  await add();
  await add(['added', 2, 10], ['added', 3, 1]);
  expect((await totals('added')).map(({ runningTotal }) => runningTotal)).toEqual([5, 17, 1]);
});

test.each(['keys', 'order', 'a"b`c.d'])('%s can be an alias once it is quoted', async (alias) => {
  const rows = await database.query(`SELECT 1 AS ${quote(database.manager, alias)}`);
  expect(rows).toEqual([{ [alias]: 1 }]);
});

test('the dialect can rewrite every raw statement, in a transaction or not', async () => {
  const { nativeSql } = database.dialect;
  jest
    .spyOn(database.dialect, 'nativeSql')
    .mockImplementation((sql) => nativeSql(sql.replace('THE_ANSWER', '42')));
  const ask = (source) => source.query('SELECT THE_ANSWER AS answer');
  const answers = [
    await ask(database),
    await ask(database.manager),
    await database.atomically(ask),
    await database.onPrimary(ask),
    await database.withoutDeadline(ask),
  ];
  expect(answers).toEqual(times(5, () => [{ answer: 42 }]));
});

test('any text is stored and found as it is', async () => {
  const texts = ['\0', '\0\x01', '\x01', '\x01\0', '\x01\x01', '\x01\x02', 'a?\0b', "it's $1"];
  await database.query('CREATE TABLE texts (slot INT NOT NULL, words VARCHAR(32))');
  const rows = [...texts, null].map((text, slot) => [slot, text]);
  await database.insertAtomically([{ table: 'texts', columns: ['slot', 'words'], rows }]);
  const stored = await database.query('SELECT slot, words FROM texts ORDER BY slot');
  expect(stored.map(Object.values)).toEqual(rows);
  const sql = "SELECT words, 'keepCase?' AS literal FROM texts WHERE words = ? AND slot > 5";
  expect(await database.query(sql, [texts[6]])).toEqual([
    { words: texts[6], literal: 'keepCase?' },
  ]);
});

test('a duplicate is classified, and its error holds no parameter', async () => {
  const insert = () => database.query('INSERT INTO totals VALUES (?, 1, 0)', ['top-secret']);
  await insert();
  const error = await insert().catch((thrown) => thrown);
  expect(error.kind).toBe('duplicate');
  expect(JSON.stringify([error, error.stack])).not.toContain('top-secret');
});

test('an entity with a column type that the dialects do not map stops the start', async () => {
  const columns = { id: { type: 'int', primary: true }, price: { type: 'float' } } as const;
  await expect(open({ entities: [new EntitySchema({ name: 'odd', columns })] })).rejects.toThrow(
    'type of price',
  );
});

test('only a local store has a file, and locations compare across dialects', () => {
  const [file, server, overlapping, other] = [
    'sqlite:keys.db',
    'mysql://app:hunter2@a,b/keys',
    'mysql://other@b:3306/keys',
    'mysql://app@a/users',
  ].map((url) => parseDatabaseUrl(url, 'SETTING'));
  expect([file.file, server.file]).toEqual([expect.stringMatching(/.keys\.db$/), undefined]);
  expect(describeLocation(server)).toBe('mysql://a:3306,b:3306/keys');
  expect(isSameDatabase(file, fileLocation(file.file))).toBe(true);
  expect([overlapping, other, file].map((one) => isSameDatabase(server, one))).toEqual([
    true,
    false,
    false,
  ]);
  expect(isSameDatabase(file, server)).toBe(false);
});
