import { Column, In, IsNull, Not, PrimaryColumn, PrimaryGeneratedColumn } from 'typeorm';
import { maskName } from '../../../src/sdk/client';
import { DamagedValueError, Encrypted } from '../../../src/sdk/typeorm';
import { launch, ROOT } from '../../support/process';
import { defineEntity, dialect, pendingSql, useApplication } from './application';

const app = useApplication();
const CLEAN = { missing: 0, different: 0, erased: 0, damaged: [] };
const entityOf = (table, value, more) =>
  defineEntity('Note', table, { id: PrimaryGeneratedColumn(), value, ...more });
const valuesOf = async ({ rows }) =>
  (await rows.find({ order: { id: 'ASC' } })).map(({ value }) => value);
const plan = async (entity) => pendingSql(await app.connect([entity], { synchronize: false }));

/** Changes a column's type by hand. */
async function retype(table, column, type) {
  if (dialect === 'mysql') return app.sql(`ALTER TABLE ${table} MODIFY ${column} ${type} NOT NULL`);
  if (dialect === 'postgres') return app.sql(`ALTER TABLE ${table} ALTER ${column} TYPE ${type}`);
  const runner = app.plain.createQueryRunner();
  const changed = (await runner.getTable(table)).findColumnByName(column).clone();
  [changed.type, changed.length = ''] = type.split(/[()]/);
  await runner.changeColumn(table, column, changed);
}

describe('a generated schema change', () => {
  const searchable = (more) => Encrypted({ mask: maskName, blindIndex: true, ...more });

  test('keeps the type of a column that was changed by hand', async () => {
    await (await app.open([entityOf('retyped', searchable())])).rows.save({ value: 'Ann' });
    await retype(
      'retyped',
      'value_cipher_text',
      dialect === 'mysql' ? 'longtext' : 'varchar(9000)',
    );
    await retype('retyped', 'value_cipher_id', 'char(40)');
    await retype('retyped', 'value_masked', 'varchar(50)');
    await retype('retyped', 'value_index', 'varchar(100)');
    expect(await plan(entityOf('retyped', searchable()))).toBe('');
    for (const more of [{}, { nullable: true }]) {
      const Note = entityOf('retyped', searchable(more));
      const { rows, fields, source } = await app.open([Note]);
      expect(await rows.findBy(await fields.where(Note, { value: 'Ann' }))).toMatchObject([
        { value: 'Ann', valueMasked: 'A**' },
      ]);
      expect([await fields.verify(Note), await pendingSql(source)]).toMatchObject([CLEAN, '']);
      if (more.nullable) await rows.save({ value: null });
    }
  });

  test('drops no filled column, whatever became of its property', async () => {
    const other = () => ({ other: Encrypted({ nullable: true }) });
    const { rows } = await app.open([entityOf('dropped', Encrypted({ nullable: true }), other())]);
    await rows.save({ value: 'Ann' });
    const asPlain = {
      value_cipher_text: Column({ type: 'varchar', length: 10 }),
      value_cipher_id: Column({ type: 'varchar', length: 64 }),
    };
    for (const entity of [
      entityOf('dropped', [], other()),
      entityOf('dropped', []),
      entityOf('dropped', Column({ type: 'varchar', nullable: true })),
      entityOf('dropped', Encrypted({ nullable: true, name: 'renamed' }), other()),
      ...(dialect === 'sqlite' ? [] : [entityOf('dropped', [], asPlain)]),
    ]) {
      await expect(plan(entity)).rejects.toThrow(/would drop value_cipher/);
      await expect(app.connect([entity])).rejects.toThrow(/would drop value_cipher/);
    }
    expect(await valuesOf({ rows })).toEqual(['Ann']);
    expect(
      await valuesOf(await app.open([entityOf('dropped', Encrypted({ nullable: true }))])),
    ).toEqual(['Ann']);
  });

  test('does not rebuild the old column of a move', async () => {
    await (
      await app.open([entityOf('misdescribed', Column({ type: 'varchar', length: 100 }))])
    ).rows.save({ value: 'Ann' });
    const opening = app.open([
      entityOf('misdescribed', [
        Column({ type: 'varchar', length: 90 }),
        Encrypted({ from: 'value' }),
      ]),
    ]);
    if (dialect === 'sqlite') await opening;
    else await expect(opening).rejects.toThrow(/describe the column as it is/);
    expect((await app.row('misdescribed', 1)).value).toBe('Ann');
  });

  test('makes room for maxBytes in place, and more is refused', async () => {
    await (await app.open([entityOf('grown', searchable())])).rows.save({ value: 'Ann' });
    if (dialect === 'postgres') await retype('grown', 'value_cipher_text', 'varchar(200)');
    const large = 'x'.repeat(100_000);
    for (const [table, before] of [
      ['grown', ['Ann']],
      ['large', []],
    ]) {
      const Note = entityOf(table, searchable({ maxBytes: 100_000 }));
      expect(await plan(Note)).not.toMatch(/DROP/);
      const opened = await app.open([Note]);
      await opened.rows.save({ value: large });
      await expect(opened.rows.save({ value: 'é'.repeat(50_001) })).rejects.toThrow(
        /Note.value is too long/,
      );
      expect(await pendingSql(opened.source)).toBe('');
      expect(await valuesOf(await app.open([entityOf(table, searchable())]))).toEqual([
        ...before,
        large,
      ]);
    }
  });
});

(dialect === 'sqlite' ? describe.skip : describe)('a value that does not fit its column', () => {
  async function openLax(entity) {
    const opened = await app.open([entity], { poolSize: 1 });
    if (dialect === 'mysql') await opened.source.query("SET SESSION sql_mode = ''");
    return opened;
  }
  const long = 'x'.repeat(50_000);

  test('is refused by every kind of write, until the column is widened', async () => {
    const entity = () => entityOf('narrow', Encrypted());
    const opened = await openLax(entity());
    if (dialect === 'postgres') await retype('narrow', 'value_cipher_text', 'varchar(65535)');
    const { rows } = opened;
    const { id } = await rows.save({ value: 'x'.repeat(49_000) });
    for (const write of [
      () => rows.save({ value: long }),
      () => rows.insert([{ value: 'a' }, { value: long }]),
      () => rows.save({ id, value: long }),
    ])
      await expect(write()).rejects.toThrow(/Note.value is too long.*maxBytes/);
    expect(await valuesOf(opened)).toEqual(['x'.repeat(49_000)]);
    await retype('narrow', 'value_cipher_text', dialect === 'mysql' ? 'mediumtext' : 'text');
    await rows.save({ id, value: long });
    expect(await valuesOf(opened)).toEqual([long]);
  });

  test.each(['value_cipher_id', 'value_masked', 'value_index'])(
    'is refused for %s too',
    async (column) => {
      const Note = defineEntity('Note', `short_${column}`, {
        id: PrimaryColumn('int'),
        value: Encrypted({ mask: maskName, blindIndex: true }),
      });
      const { rows } = await openLax(Note);
      await retype(`short_${column}`, column, 'varchar(20)');
      await expect(rows.save({ id: 1, value: 'x'.repeat(21) })).rejects.toThrow(
        `does not fit ${column}`,
      );
    },
  );

  test('is named by a backfill, and can still be erased', async () => {
    const Note = entityOf('overlong', [Column('text'), Encrypted({ from: 'value' })]);
    const { fields } = await openLax(Note);
    if (dialect === 'postgres') await retype('overlong', 'value_cipher_text', 'varchar(65535)');
    await app.sql('INSERT INTO overlong (value) VALUES (?), (?)', ['short', long]);
    await expect(fields.backfill(Note)).rejects.toThrow(
      /cannot write Note 2: Note.value is too long/,
    );
    await fields.eraseValues(Note, 2);
    expect(await fields.verify(Note)).toMatchObject({ ...CLEAN, erased: 1 });
  });
});

describe('a damaged value', () => {
  const DAMAGE = {
    altered: `value_cipher_text = '${'A'.repeat(28)}'`,
    malformed: "value_cipher_text = 'not base64!'",
    short: "value_cipher_text = 'AAAA'",
    unknown: "value_cipher_id = '01900000-0000-7000-8000-000000000000'",
  };

  test.each(Object.keys(DAMAGE))(
    'is named, listed, and can be replaced or removed: %s',
    async (kind) => {
      const Note = entityOf(
        kind + '_value',
        Encrypted({ nullable: true, blindIndex: { unique: true } }),
        {
          visits: Column({ type: 'int', default: 0 }),
          other: Encrypted({ nullable: true }),
        },
      );
      const { rows, fields } = await app.open([Note]);
      await rows.save([...'abcdefg'].map((value) => ({ value, other: 'fine' })));
      const loaded = await rows.findOneBy({ id: 5 });
      await app.sql(`UPDATE ${kind}_value SET ${DAMAGE[kind]} WHERE id BETWEEN 2 AND 6`);
      const error = await rows.find({ order: { id: 'ASC' } }).catch((caught) => caught);
      expect(error).toBeInstanceOf(DamagedValueError);
      expect(error).toMatchObject({
        entity: 'Note',
        id: { id: 2 },
        property: 'value',
        message: expect.stringMatching(/Note.value .*id 2/),
      });
      const damaged = [2, 3, 4, 5, 6].map((id) => ({
        entity: 'Note',
        id: { id },
        property: 'value',
      }));
      expect(await fields.verify(Note, { batchSize: 2 })).toMatchObject({
        rows: 7,
        different: 5,
        erased: 0,
        damaged,
      });
      expect(await fields.backfill(Note)).toMatchObject({ rows: 7, written: 0, damaged });

      const heard = [];
      const tolerant = await app.open([Note], {
        plugin: { onDamaged: ({ id }) => heard.push(id.id) },
      });
      const page = await tolerant.rows.find({ order: { id: 'ASC' }, take: 2 });
      expect([page.map(({ value, other }) => [value, other]), heard]).toEqual([
        [
          ['a', 'fine'],
          [undefined, 'fine'],
        ],
        [2],
      ]);
      await tolerant.rows.save(Object.assign(page[1], { visits: 1 }));
      expect((await fields.verify(Note)).damaged).toMatchObject(damaged);

      await rows.save([
        { id: 2, value: 'b' },
        { id: 3, value: null },
      ]);
      await rows.remove(rows.create({ id: 4 }));
      await rows.save(loaded);
      await fields.erase(Note, 6);
      if (kind === 'unknown') await rows.save({ id: 6, value: null });
      expect(await valuesOf({ rows })).toEqual(['a', 'b', null, 'e', null, 'g']);
      expect(await fields.verify(Note)).toMatchObject({ different: 0, damaged: [] });
    },
  );

  test('includes one of another type, and one that has lost half of its columns', async () => {
    await (
      await app.open([entityOf('halved', Encrypted())])
    ).rows.save(['1', '2', 'three', '4'].map((value) => ({ value })));
    await app.sql("UPDATE halved SET value_cipher_text = '' WHERE id = 1");
    await app.sql("UPDATE halved SET value_cipher_id = '' WHERE id = 2");
    const Note = entityOf('halved', Encrypted({ type: 'number' }));
    const report = await (await app.open([Note])).fields.verify(Note);
    expect(report).toMatchObject({ erased: 0, different: 3 });
    expect(report.damaged.map(({ reason }) => reason)).toEqual(
      [/ciphertext is missing/, /id is missing/, /finite number/].map((text) =>
        expect.stringMatching(text),
      ),
    );
  });

  test('is made again from the old column during a move', async () => {
    const Note = entityOf('mendable', [Column('varchar'), Encrypted({ from: 'value' })]);
    const opened = await app.open([Note]);
    await opened.rows.save({ value: 'Ann' });
    await app.sql(`UPDATE mendable SET ${DAMAGE.malformed}`);
    expect(await valuesOf(opened)).toEqual(['Ann']);
    expect(await opened.fields.verify(Note)).toMatchObject({
      different: 1,
      damaged: [{ id: { id: 1 } }],
    });
    expect(await opened.fields.backfill(Note)).toMatchObject({ written: 1, damaged: [] });
    expect(await opened.fields.verify(Note)).toMatchObject(CLEAN);
  });
});

test.each([
  ['a text', () => PrimaryGeneratedColumn(), { type: 'varchar', default: 'none' }, {}, 'none'],
  [
    'an expression',
    () => PrimaryGeneratedColumn('uuid'),
    { type: 'int', default: () => '(6 * 7)' },
    { type: 'number' },
    42,
  ],
])("an old column's default is encrypted: %s", async (name, id, column, type, expected) => {
  const table = `default_${name.split(' ')[1]}`;
  const options = { ...type, mask: () => '*', blindIndex: true, nullable: true };
  const entity = (value) => defineEntity('Note', table, { id: id(), value });
  const Note = entity([
    Column({ ...column, nullable: true }),
    Encrypted({ ...options, from: 'value' }),
  ]);
  const { rows, fields } = await app.open([Note]);
  expect(await rows.save({})).toMatchObject({ value: expected, valueMasked: '*' });
  await rows.insert([{}, { value: null }]);
  await rows.save({}, { reload: false });
  expect(await fields.verify(Note)).toMatchObject({ ...CLEAN, rows: 4 });
  const Last = entity(Encrypted(options));
  const last = await app.open([Last], { synchronize: false });
  await last.rows.save({});
  expect(await fields.backfill(Note)).toMatchObject({ written: expect.any(Number) });
  await last.source.synchronize();
  expect((await valuesOf(last)).sort()).toEqual([expected, expected, expected, null, null].sort());
  expect(await last.rows.countBy(await last.fields.where(Last, { value: expected }))).toBe(3);
});

test('a default that only the database knows is encrypted too', async () => {
  await app.open([
    entityOf('undeclared', Column({ type: 'varchar', nullable: true, default: 'none' })),
  ]);
  const Note = entityOf('undeclared', Encrypted({ from: 'value', nullable: true }));
  const { rows, fields } = await app.open([Note]);
  await rows.save({});
  expect(await fields.verify(Note)).toMatchObject(CLEAN);
  const stored = (await app.row('undeclared', 1)).value;
  expect(
    await valuesOf(await app.open([entityOf('undeclared', Encrypted({ nullable: true }))])),
  ).toEqual([stored]);
});

describe('a SQL date column', () => {
  test('moves over as days, whatever the time zones of the process and the driver', async () => {
    await app.open([entityOf('born', Column({ type: 'date', nullable: true }))]);
    await app.sql(
      "INSERT INTO born (value) VALUES ('1990-05-17'), ('1900-01-01'), ('2011-12-30'), (NULL)",
    );
    const moving = entityOf('born', [
      Column({ type: 'date', nullable: true }),
      Encrypted({ type: 'date', from: 'value', blindIndex: true }),
    ]);
    const { fields } = await app.open([moving]);
    const script = `
      const orm = require('${globalThis.TYPEORM ?? 'typeorm'}');
      const { Encrypted, encryptFields } = require('fieldkey/typeorm');
      const { FieldkeyClient } = require('fieldkey/client');
      const [location, service] = JSON.parse(process.argv[1]);
      class Note {}
      orm.PrimaryGeneratedColumn()(Note.prototype, 'id');
      orm.Column({ type: 'date', nullable: true })(Note.prototype, 'value');
      Encrypted({ type: 'date', from: 'value', blindIndex: true })(Note.prototype, 'value');
      orm.Entity('born')(Note);
      const driver = ${dialect === 'sqlite'} ? require('./dist/src/common/database/sqlite-driver').sqliteDriver() : undefined;
      new orm.DataSource({ ...location, driver, timezone: 'Z', entities: [Note] }).initialize().then(async (source) => {
        const fields = encryptFields(source, new FieldkeyClient(service), { deadlineMs: 60000 });
        const written = [];
        for (process.env.TZ of ['America/Los_Angeles', 'Pacific/Apia', 'Pacific/Kiritimati']) {
          await source.manager.save(Note, [0, 23].map((hour) => ({ value: new Date(2001, 1, 3, hour) })));
          written.push((await fields.backfill(Note)).written);
        }
        console.log(written.join());
        process.exit();
      });`;
    const given = JSON.stringify([app.location, app.service]);
    expect(
      await launch(process.execPath, ['-e', script, given], { cwd: ROOT }).finished,
    ).toMatchObject({ stdout: '3,0,0\n', stderr: '' });
    expect(await fields.verify(moving)).toMatchObject(CLEAN);

    for (const type of ['date', 'day']) {
      const Last = entityOf('born', Encrypted({ type, nullable: true, blindIndex: true }));
      const last = await app.open([Last]);
      expect(await valuesOf(last)).toEqual([
        '1990-05-17',
        '1900-01-01',
        '2011-12-30',
        null,
        ...Array(6).fill('2001-02-03'),
      ]);
      for (const value of ['1990-05-17', new Date(1990, 4, 17), In([new Date(1990, 4, 17)])])
        expect(await last.rows.findBy(await last.fields.where(Last, { value }))).toMatchObject([
          { id: 1 },
        ]);
      await expect(last.rows.save({ value: '1990-02-30' })).rejects.toThrow(/Note.value must be/);
    }
  });

  test('a value of the wrong type is named with its row', async () => {
    await app.open([entityOf('mistyped', Column('varchar'))]);
    await app.sql("INSERT INTO mistyped (value) VALUES ('1990-05-17'), ('1990-05-18'), ('soon')");
    const Note = entityOf('mistyped', [
      Column('varchar'),
      Encrypted({ type: 'day', from: 'value' }),
    ]);
    const { fields } = await app.open([Note]);
    for (const method of ['verify', 'backfill'])
      await expect(fields[method](Note)).rejects.toThrow(/Note 3: Note.value must be a day/);
  });
});

test.each([
  ['plain', () => Encrypted({ nullable: true })],
  ['indexed', () => Encrypted({ nullable: true, blindIndex: true })],
  ['moving', () => Encrypted({ nullable: true, from: 'value' })],
])('where() asks for null without an index: %s', async (kind, decorator) => {
  const Note = entityOf(`null_${kind}`, decorator());
  const { rows, fields } = await app.open([Note]);
  await rows.save([{ value: 'a' }, { value: null }]);
  const found = [];
  for (const value of [IsNull(), null, Not(IsNull())])
    found.push(await rows.findBy(await fields.where(Note, { value })));
  expect(found).toMatchObject([[{ id: 2 }], [{ id: 2 }], [{ id: 1 }]]);
  expect(app.warnings).toEqual([]);
});

test('another stack can read the columns by what the manual says', async () => {
  const given = {
    string: ['é"', 'é"'],
    number: [1e21, '1e+21'],
    boolean: [true, 'true'],
    date: [new Date(0), '1970-01-01T00:00:00.000Z'],
    day: ['1990-05-17', '1990-05-17'],
    json: [{ a: [1] }, '{"a":[1]}'],
    bytes: [Buffer.from('hi'), 'hi'],
  };
  const types = Object.keys(given);
  const each = (make) => Object.fromEntries(types.map((type) => [type, make(type)]));
  const Note = defineEntity('Note', 'foreign', {
    id: PrimaryColumn('varchar'),
    ...each((type) => Encrypted({ type, blindIndex: true, indexes: { part: () => 'p' } })),
  });
  const { rows } = await app.open([Note], { entityPrefix: 'app_', plugin: { scope: 'acme' } });
  await rows.save({ id: 'é"', ...each((type) => given[type][0]) });
  const row = await app.row('app_foreign', 'é"');
  for (const type of types) {
    const sealed = { cipherId: row[`${type}_cipher_id`], cipherText: row[`${type}_cipher_text`] };
    expect(await app.client.decrypt({ ...sealed, aad: `["app_foreign","${type}","é\\""]` })).toBe(
      given[type][1],
    );
    const term = type === 'bytes' ? 'aGk=' : given[type][1];
    expect(await app.client.blindIndex(`app_foreign.${type}`, [term])).toEqual([
      row[`${type}_index`],
    ]);
    expect(await app.client.blindIndex(`app_foreign.${type}#part`, ['p'])).toEqual([
      row[`${type}_part_index`],
    ]);
  }
  expect(await app.keysOf('acme/foreign/é"')).toBe(types.length);
});
