import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { getRepositoryToken, TypeOrmModule } from '@nestjs/typeorm';
import {
  ChildEntity,
  Column,
  Entity,
  JoinColumn,
  ManyToOne,
  PrimaryColumn,
  PrimaryGeneratedColumn,
  TableInheritance,
} from 'typeorm';
import { FieldkeyClient, FieldkeyError, maskName } from '../../../src/sdk/client';
import { encryptedFieldsToken, FieldkeyModule } from '../../../src/sdk/nest';
import { Encrypted } from '../../../src/sdk/typeorm';
import { onCleanUp, times } from '../../support/resources';
import { Store } from '../../support/store';
import { defineEntity, dialect, newDatabase, useApplication, withDriver } from './application';

let otherToken;
const app = useApplication(async () => {
  const store = await Store.create({ dialect: 'sqlite' });
  const token = await store.client('app');
  otherToken = await store.client('other');
  const server = await store.serve();
  return { url: server.url, token, stop: () => server.stop() };
});
const CLEAN = { missing: 0, different: 0, wrongSubject: 0 };
const id = () => PrimaryColumn('int');
const text = () => Column({ type: 'varchar', nullable: true });
const personIn = (table, options) =>
  defineEntity('Person', table, { id: id(), name: Encrypted({ mask: maskName, ...options }) });
const valuesOf = async ({ rows }, property = 'name') =>
  (await rows.find({ order: { id: 'ASC' } })).map((row) => row[property]);

describe('two tables with one default subject', () => {
  test('are warned of, and no erasure by subject runs until they are told apart', async () => {
    const Person = personIn('twice');
    const first = await app.open([Person]);
    await app.open([Person]);
    expect(app.warnings).toEqual([]);
    const second = await app.openApart([Person]);
    expect(app.warnings).toEqual([
      expect.stringMatching(/share the default subject twice\/.*scope/),
    ]);
    for (const { rows } of [first, second]) await rows.save({ id: 1, name: 'Ann' });
    for (const { fields } of [first, second]) {
      await expect(fields.erase(Person, 1)).rejects.toThrow(/Nothing was erased.*scope/);
      await expect(fields.eraseSubject('twice/1')).rejects.toThrow(/Nothing was erased/);
    }
    expect(await first.fields.eraseValues(Person, 1)).toBe(1);
    expect([await valuesOf(first), await valuesOf(second)]).toEqual([[null], ['Ann']]);
    await second.source.destroy();
    await expect(first.fields.erase(Person, 2)).resolves.toBe(0);
  });

  test('are found behind an entity prefix, and in two schemas of one data source', async () => {
    const Person = personIn('prefixed');
    const { fields } = await app.open([Person], { entityPrefix: 'a_' });
    await app.open([Person], { entityPrefix: 'b_' });
    await expect(fields.erase(Person, 1)).rejects.toThrow(/a_prefixed.*b_prefixed/);
    if (dialect === 'sqlite') return;

    const other = `${app.location.database}_other`;
    await app.sql(`CREATE SCHEMA ${other}`);
    const place = { name: 'account', [dialect === 'mysql' ? 'database' : 'schema']: other };
    const [Near, Far] = [personIn('account'), personIn(place)];
    const both = await app.open([Near, Far], { plugin: { scope: 'shop' } });
    await expect(both.fields.erase(Near, 1)).rejects.toThrow(/scope cannot tell them apart/);
    const Declared = personIn(place, { subject: { prefix: 'far', column: 'id' } });
    const cured = await app.open([Near, Declared]);
    for (const entity of [Near, Declared])
      await cured.source.manager.save(entity, { id: 1, name: 'Ann' });
    expect(await cured.fields.erase(Near, 1)).toBe(1);
    expect(await cured.source.manager.find(Declared)).toMatchObject([{ name: 'Ann' }]);
  });

  test('may be erased if their clients are of different namespaces', async () => {
    const client = new FieldkeyClient({ ...app.service, token: otherToken });
    onCleanUp(() => client.close());
    const Person = personIn('spaced');
    const [first, second] = [await app.open([Person]), await app.openApart([Person], { client })];
    for (const { rows } of [first, second]) await rows.save({ id: 1, name: 'Ann' });
    expect(await first.fields.erase(Person, 1)).toBe(1);
    expect(await valuesOf(second)).toEqual(['Ann']);
  });
});

describe('a scope', () => {
  test('keeps tenants apart, for every kind of subject', async () => {
    const Person = personIn('tenant');
    const Note = defineEntity('Note', 'tenant_note', {
      id: id(),
      owner: Column('int'),
      declared: Encrypted({ subject: { prefix: 'tenant', column: 'owner' } }),
      scoped: Encrypted({ subject: (row, scope) => `${scope}/tenant/${row.owner}` }),
      unscoped: Encrypted({ subject: (row) => `tenant/${row.owner}` }),
    });
    const tenants = [];
    for (const scope of ['a', 'b']) {
      const tenant = await app.openApart([Person, Note], { plugin: { scope } });
      for (const owner of [1, 2, 3]) {
        await tenant.rows.save({ id: owner, name: scope });
        await tenant.source.manager.save(Note, {
          id: owner,
          owner,
          declared: scope,
          scoped: scope,
          unscoped: scope,
        });
      }
      tenants.push(tenant);
    }
    expect(app.warnings).toEqual([]);
    expect([await app.keysOf('a/tenant/1'), await app.keysOf('tenant/1')]).toEqual([3, 2]);
    const [{ fields }] = tenants;
    await tenants[0].rows.save({ id: 1, name: 'changed' });
    expect(await fields.eraseSubject('tenant/1')).toBe(5);
    expect(await fields.erase(Note, 2)).toBe(4);
    expect(await fields.eraseSubject('a/tenant/3')).toBe(4);
    expect(app.warnings).toEqual([expect.stringMatching(/Note.unscoped leaves out the scope/)]);
    const notes = ({ source }) => source.manager.find(Note, { order: { id: 'ASC' } });
    const all = (value) => times(3, () => ({ declared: value, scoped: value, unscoped: value }));
    expect([await notes(tenants[0]), await notes(tenants[1])]).toMatchObject([all(null), all('b')]);
    expect(await valuesOf(tenants[1])).toEqual(['b', 'b', 'b']);
  });

  test.each([[{ scope: '' }], [{ scope: 7 }], [{ scpoe: 'a' }], [{ deadlineMs: 0 }]])(
    'is checked with the other options: %j',
    (plugin) => expect(app.open([], { plugin })).rejects.toThrow(TypeError),
  );

  test('is given to each data source in Nest, also for a query during the start', async () => {
    @Module({})
    class Root {}
    const Person = personIn('nested');
    const database = async (name) =>
      TypeOrmModule.forRoot({
        ...withDriver(await newDatabase()),
        name,
        entities: [Person],
        synchronize: true,
      });
    const start = async (imports, providers) => {
      const options = { logger: false, abortOnError: false };
      const nest = await NestFactory.createApplicationContext(
        { module: Root, imports, providers },
        options,
      );
      onCleanUp(() => nest.close());
      return nest;
    };
    const early = (name) => ({
      provide: name,
      inject: [getRepositoryToken(Person, name)],
      useFactory: (rows) => rows.save({ id: 1, name }),
    });
    const dataSources = ['eu', 'us'].map((name) => ({ name, scope: name, deadlineMs: 60_000 }));
    const nest = await start(
      [
        ...(await Promise.all(['eu', 'us'].map(database))),
        ...['eu', 'us'].map((name) => TypeOrmModule.forFeature([Person], name)),
        FieldkeyModule.forRoot({ ...app.service, dataSources }),
      ],
      ['eu', 'us'].map(early),
    );
    expect(await nest.get(encryptedFieldsToken('eu')).erase(Person, 1)).toBe(1);
    expect([await app.keysOf('eu/nested/1'), await app.keysOf('us/nested/1')]).toEqual([0, 1]);

    const useFactory = () => ({ ...app.service, scope: 'only' });
    await start(
      [
        await database('one'),
        TypeOrmModule.forFeature([Person], 'one'),
        FieldkeyModule.forRootAsync({ dataSources: ['one'], useFactory }),
      ],
      [early('one')],
    );
    expect(await app.keysOf('only/nested/1')).toBe(1);
    const several = FieldkeyModule.forRootAsync({ dataSources: ['a', 'b'], useFactory });
    await expect(start([await database('a'), await database('b'), several])).rejects.toThrow(
      /its own scope/,
    );
  });
});

describe('a key of another subject', () => {
  const noteIn = (table, subject) =>
    defineEntity('Note', table, {
      id: id(),
      owner: text(),
      body: Encrypted({ nullable: true, mask: maskName, subject }),
    });

  test.each([
    ['declared', { prefix: 'declared', column: 'owner' }],
    ['computed', (row) => `computed/${row.owner}`],
  ])(
    'is counted and replaced once a subject is %s, with calls for each batch',
    async (name, subject) => {
      const table = `${name}_note`;
      const { rows: before } = await app.open([noteIn(table)]);
      await before.save(
        times(40, (at) => ({
          id: at,
          owner: at ? `p${at}` : null,
          body: at === 1 ? null : 'text',
        })),
      );
      await app.client.shred({ subject: `${table}/2` });
      const client = new FieldkeyClient(app.service);
      onCleanUp(() => client.close());
      const request = jest.spyOn(client, 'request');
      const Note = noteIn(table, subject);
      const { rows, fields } = await app.open([Note], { client });
      expect(await fields.verify(Note)).toMatchObject({
        different: 37,
        wrongSubject: 37,
        erased: 1,
      });
      expect(await fields.backfill(Note)).toMatchObject({ written: 37, erased: 1 });
      expect(request.mock.calls.length).toBeLessThan(8);
      expect(await fields.verify(Note)).toMatchObject(CLEAN);
      expect(await app.client.shred({ subject: `${name}/p3` })).toBe(1);

      await app.sql(`UPDATE ${table} SET owner = 'new' WHERE id = 4`);
      expect(await fields.verify(Note)).toMatchObject({ different: 1, wrongSubject: 1 });
      await fields.backfill(Note);
      await fields.eraseSubject(`${name}/p4`);
      expect((await valuesOf({ rows }, 'body')).slice(0, 5)).toEqual([
        'text',
        null,
        null,
        null,
        'text',
      ]);
    },
  );

  test('is not replaced behind an erasure that comes during the backfill', async () => {
    await (
      await app.open([noteIn('overtaken')])
    ).rows.save([1, 2, 3].map((at) => ({ id: at, owner: `p${at}`, body: 'text' })));
    const Note = noteIn('overtaken', { prefix: 'overtaker', column: 'owner' });
    const { fields: other } = await app.open([Note]);
    const client = app.clientThat('encryptBatch', async () => {
      await other.eraseSubject('overtaker/p1');
      await app.client.shred({ subject: 'overtaken/2' });
    });
    const opened = await app.open([Note], { client });
    await opened.fields.backfill(Note);
    expect(await valuesOf(opened, 'body')).toEqual([null, null, 'text']);
  });

  test('cannot be looked for on an older service, which is said', async () => {
    const client = app.clientThat('checkSubjects', () => {
      throw new FieldkeyError('not_found', 'No such route', { status: 404 });
    });
    const Note = noteIn('older');
    const { rows, fields } = await app.open([Note], { client });
    await rows.save({ id: 1, body: 'text' });
    await expect(fields.verify(Note)).rejects.toThrow(/upgrade the service/);
    expect(await fields.erase(Note, 1)).toBe(1);
  });
});

describe('a subject function', () => {
  class Base {
    get ownerName() {
      return this.kind === 'user' ? this.person : this.team;
    }
  }
  const ownerOf = (row) => (row.kind === 'user' ? row.person : row.team);
  const open = (subject) =>
    app.open([
      defineEntity(
        'Doc',
        'doc',
        {
          id: PrimaryGeneratedColumn(),
          kind: text(),
          person: text(),
          team: text(),
          title: text(),
          body: Encrypted({ subject }),
        },
        Base,
      ),
    ]);

  test.each([
    ['a branch', (r) => (r.kind === 'user' ? r.person : r.team), true],
    ['a pattern', ({ kind, person: who, team }) => (kind === 'user' ? who : team), true],
    ['a helper', (r) => ownerOf(r), false],
    ['a getter', (r) => r.ownerName, false],
    ['a computed name', (r) => r[r.kind === 'user' ? 'person' : 'team'], false],
    ['a rest pattern', ({ kind, ...rest }) => (kind === 'user' ? rest.person : rest.team), false],
    ['bind()', ownerOf.bind(undefined), false],
  ])('binds the columns that it reads through %s', async (_how, subject, isPlain) => {
    const { rows } = await open(subject);
    const row = await rows.save({
      kind: 'user',
      person: 'ann',
      team: 'red',
      title: '',
      body: 'text',
    });
    for (const change of [{ person: 'bea' }, { team: 'blue' }, { kind: 'team' }]) {
      await expect(rows.update(row.id, change)).rejects.toThrow(/cannot change Doc\./);
      await expect(rows.upsert({ id: row.id, ...change }, ['id'])).rejects.toThrow(/upsert/);
    }
    const retitled = rows.update(row.id, { title: 'new' });
    if (isPlain) await retitled;
    else await expect(retitled).rejects.toThrow(/prefix, column/);
    await rows.save({ id: row.id, person: `owner of ${row.id}` });
    expect(await app.keysOf(`owner of ${row.id}`)).toBe(1);
  });

  test('may give any text, but none that was made of a null', async () => {
    const names = ['annulled', 'null', 'team/null', 'NaNa', 'https://a.test/', 'urn:'];
    const exact = (r) => (r.person === null ? r.team : r.person);
    for (const subject of [(r) => r.person ?? r.team, exact]) {
      const { rows } = await open(subject);
      await rows.save(names.map((team) => ({ person: null, team, body: 'text' })));
    }
    for (const name of names) expect(await app.keysOf(name)).toBe(2);
    for (const subject of [
      (r) => `${r.team}/${r.person}`,
      (r) => `owner_${r.person}`.toUpperCase(),
      (r) => `owner/${parseInt(r.person)}`,
      (r) => ['owner', r.person].join('/'),
      (r) => `owner/${r.person === null ? r.kind : r.person}`,
    ]) {
      const saved = (await open(subject)).rows.save({
        person: null,
        kind: null,
        team: 'null',
        body: 'text',
      });
      await expect(saved).rejects.toThrow(/needs (person|kind), which is null/);
    }
  });
});

describe('a declared subject', () => {
  @Entity('patient')
  class Patient {
    @PrimaryGeneratedColumn() id;
    @Encrypted({ mask: maskName, blindIndex: { unique: true } }) name;
  }
  @Entity('visit')
  class Visit {
    @PrimaryGeneratedColumn() id;
    @Column({ type: 'int', nullable: true }) patientId;
    @Column({ type: 'int', default: 0 }) room;
    @Encrypted({
      mask: maskName,
      blindIndex: true,
      subject: { prefix: 'patient', column: 'patientId' },
    })
    diagnosis;
    @Encrypted({ nullable: true, mask: maskName }) remark;
  }
  @Entity('letter')
  class Letter {
    @PrimaryGeneratedColumn('uuid') id;
    @ManyToOne(() => Patient) @JoinColumn({ name: 'addressee' }) patient;
    @Encrypted({ from: 'body', subject: { prefix: 'patient', column: 'patient' } })
    @Column('varchar')
    body;
  }
  @Entity('bill')
  class Bill {
    @PrimaryGeneratedColumn('uuid') id;
    @Column('int') payer;
    @Encrypted({ mask: maskName, subject: (row) => `patient/${row.payer}` }) item;
  }
  @Entity('scan')
  class Scan {
    @PrimaryColumn('int') id;
    @ManyToOne(() => Patient, { lazy: true }) patient;
    @Encrypted({ mask: maskName, subject: { prefix: 'patient', column: 'patientId' } }) finding;
  }
  let fields, manager, source;

  beforeAll(async () => {
    ({ fields, source } = await app.open([Patient, Visit, Letter, Bill, Scan]));
    manager = source.manager;
  });

  async function admit(name) {
    const { id } = await manager.save(Patient, { name });
    const visits = await manager.save(
      Visit,
      times(2, () => ({ patientId: id, diagnosis: name, remark: 'own' })),
    );
    await manager.save(Letter, { patient: { id }, body: name });
    await manager.save(Bill, { payer: id, item: name });
    await manager.save(Object.assign(new Scan(), { id, patient: { id }, finding: name }));
    return { id, visits };
  }
  const everything = async () =>
    (
      await Promise.all(
        ['patient', 'visit', 'letter', 'bill', 'scan'].map((table) => app.dump(table)),
      )
    ).join();

  test('follows its column, and binds only that', async () => {
    const visit = await manager.save(Visit, { patientId: '0900', diagnosis: 'flu' });
    await manager.save(Visit, { id: visit.id, diagnosis: 'cold' });
    await manager.update(Visit, visit.id, { room: 2 });
    await expect(manager.update(Visit, visit.id, { patientId: 901 })).rejects.toThrow(
      /cannot change Visit.patientId/,
    );
    await manager.save(Visit, { id: visit.id, patientId: 901 });
    expect([await app.keysOf('patient/900'), await app.keysOf('patient/901')]).toEqual([2, 1]);
    for (const write of [{ diagnosis: 'flu' }, { id: visit.id, patientId: null }])
      await expect(manager.save(Visit, write)).rejects.toThrow(/needs patientId, which is null/);
    for (const column of ['patinet', 'name'])
      await expect(
        app.open([personIn('misdeclared', { subject: { prefix: 'p', column } })]),
      ).rejects.toThrow(/must be an unencrypted column/);
  });

  test.each([
    ['eraseSubject', 'Xena', ({ id }) => fields.eraseSubject(`patient/${id}`, { reason: 'asked' })],
    ['erase', 'Yara', ({ id }) => fields.erase(Patient, id)],
    [
      'eraseSubject in a transaction',
      'Zora',
      ({ id }) =>
        source.transaction((own) => fields.eraseSubject(`patient/${id}`, { manager: own })),
    ],
  ])('%s leaves nothing of the person in any entity', async (_how, name, erase) => {
    const [gone, other] = [await admit(name), await admit(`K${name.toLowerCase()}`)];
    await app.sql(
      `INSERT INTO letter (id, addressee, body) VALUES ('00000000-0000-4000-8000-${`${gone.id}`.padStart(12, '0')}', ?, ?)`,
      [gone.id, name],
    );
    const kept = await manager.findOneBy(Visit, { id: other.visits[0].id });
    expect(await erase(gone)).toBe(7);
    expect(await everything()).not.toMatch(new RegExp(`${name}|${name[0]}\\*`));
    expect(await manager.findBy(Visit, { patientId: gone.id })).toMatchObject(
      times(2, () => ({
        diagnosis: null,
        diagnosisMasked: '',
        remark: 'own',
        remarkMasked: 'o**',
      })),
    );
    expect(await manager.countBy(Visit, await fields.where(Visit, { diagnosis: name }))).toBe(0);
    expect(await manager.findOneBy(Visit, { id: kept.id })).toEqual(kept);
    expect(await app.keysOf(`patient/${other.id}`)).toBe(6);
    expect(await erase(gone)).toBe(0);
  });

  test("eraseValues destroys one row's values and no others", async () => {
    const { id, visits } = await admit('Wanda');
    expect(await fields.eraseValues(Visit, visits[0].id)).toBe(2);
    expect(await fields.eraseValues(Patient, id)).toBe(1);
    expect(
      await manager.find(Visit, { where: { patientId: id }, order: { id: 'ASC' } }),
    ).toMatchObject([
      { diagnosis: null, diagnosisMasked: '', remark: null, remarkMasked: null },
      { diagnosis: 'Wanda', diagnosisMasked: 'W****' },
    ]);
    expect(await fields.eraseValues(Visit, 99_999)).toBe(0);
    await expect(fields.eraseValues(Visit, undefined)).rejects.toThrow(/id must be set/);
  });

  test('eraseSubject clears nothing if the shred fails, and takes only an exact subject', async () => {
    const { id } = await admit('Vera');
    const before = await everything();
    const client = app.clientThat('shred', () => Promise.reject(new Error('away')));
    const failing = await app.open([Patient, Visit], { client, synchronize: false });
    await expect(failing.fields.eraseSubject(`patient/${id}`)).rejects.toThrow('away');
    for (const near of [
      `0${id}`,
      `${id} `,
      `${id}x`,
      `${id}/1`,
      '%',
      '9'.repeat(12),
      '9'.repeat(30),
    ])
      for (const prefix of ['patient', 'letter'])
        expect(await fields.eraseSubject(`${prefix}/${near}`)).toBe(0);
    for (const wrong of ['', undefined, 'patient/undefined'])
      await expect(fields.eraseSubject(wrong)).rejects.toThrow(/needs a whole subject/);
    expect(await everything()).toBe(before);
  });

  test('eraseSubject reaches composite ids, embedded values and subclasses', async () => {
    class Address {
      @Encrypted({ mask: maskName }) street;
    }
    const Seat = defineEntity('Seat', 'seat', {
      team: PrimaryColumn('varchar'),
      place: id(),
      home: Column(() => Address),
    });
    @Entity('item')
    @TableInheritance({ column: { type: 'varchar', name: 'kind' } })
    class Item {
      @PrimaryColumn('int') id;
      @Column('int') owner;
    }
    @ChildEntity()
    class Bought extends Item {
      @Encrypted({ mask: maskName, subject: { prefix: 'buyer', column: 'owner' } }) label;
    }
    @ChildEntity()
    class Sold extends Item {
      @Encrypted({ mask: maskName, subject: { prefix: 'seller', column: 'owner' } }) label;
    }
    const { rows, fields, source } = await app.open([Seat, Item, Bought, Sold]);
    await rows.save(
      [
        ['a', 1],
        ['a', 2],
        ['a/b', 1],
      ].map(([team, place]) => ({ team, place, home: { street: 'Elm' } })),
    );
    for (const subject of ['seat/a/1', 'seat/a/b/1'])
      expect(await fields.eraseSubject(subject)).toBe(1);
    expect((await app.dump('seat')).match(/E\*\*/g)).toHaveLength(1);
    await source.manager.save(Bought, { id: 1, owner: 5, label: 'Bike' });
    await source.manager.save(Sold, { id: 2, owner: 5, label: 'Sofa' });
    expect(await fields.verify(Item)).toMatchObject(CLEAN);
    expect(await fields.eraseSubject('buyer/5')).toBe(1);
    expect((await app.dump('item')).match(/\w\*{3}/g)).toEqual(['S***']);
  });
});
