import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { extract } from 'tar';
import { Column, PrimaryColumn } from 'typeorm';
import { maskName } from '../../../src/sdk/client';
import { Encrypted } from '../../../src/sdk/typeorm';
import { Store } from '../../support/store';
import { defineEntity, newDatabase, pendingSql, useApplication } from './application';

const FOLDER = join(__dirname, 'db340a2');
const { token, tenants } = JSON.parse(readFileSync(join(FOLDER, 'rows.json'), 'utf8'));

const app = useApplication(async () => {
  const store = await Store.create({ dialect: 'sqlite' });
  await extract({ file: join(FOLDER, 'store.tar.gz'), cwd: store.folder });
  const server = await store.serve();
  return { url: server.url, token, stop: () => server.stop() };
});

const Patient = defineEntity('Patient', 'patient', {
  id: PrimaryColumn('int'),
  name: Encrypted({ mask: maskName, blindIndex: true }),
  born: Encrypted({ type: 'date', nullable: true }),
});
const visitWith = (subject) =>
  defineEntity('Visit', 'visit', {
    id: PrimaryColumn('int'),
    patient: Column('int'),
    diagnosis: Encrypted({ mask: maskName, subject }),
  });
const AS_RELEASED = (row) => `patient/${row.patient}`;
const DECLARED = { prefix: 'patient', column: 'patient' };
const Member = defineEntity('Member', 'member', {
  id: PrimaryColumn('int'),
  email: [Column({ type: 'varchar', nullable: true }), Encrypted({ from: 'email' })],
});

const locations = {};
let opened = [];

beforeAll(async () => {
  for (const [tenant, tables] of Object.entries(tenants)) {
    locations[tenant] = await newDatabase();
    const source = await app.connect([Patient, visitWith(AS_RELEASED), Member], locations[tenant]);
    for (const [table, rows] of Object.entries(tables))
      for (const row of rows) {
        const marks = Object.keys(row).map((_name, at) => source.driver.createParameter('', at));
        await source.query(
          `INSERT INTO ${table} (${Object.keys(row)}) VALUES (${marks})`,
          Object.values(row),
        );
      }
  }
});

afterEach(async () => {
  for (const { source } of opened) await source.destroy();
  opened = [];
});

async function open(tenant, scope, subject = AS_RELEASED) {
  const Visit = visitWith(subject);
  const own = await app.open([Patient, Visit, Member], {
    ...locations[tenant],
    synchronize: false,
    plugin: { scope },
  });
  opened.push(own);
  const person = async (id) => {
    const { name, nameMasked } = await own.rows.findOneBy({ id });
    const { diagnosis, diagnosisMasked } = await own.source.manager.findOneBy(Visit, { id });
    return [name, diagnosis, `${nameMasked}${diagnosisMasked}`.includes('*')];
  };
  return { ...own, Visit, person };
}

const ERASED = [null, null, false];
const whole = (tenant, id) => [`${tenant} ${id}`, `${tenant} flu ${id}`, true];

test('the rows need no migration, load, are found, and go on with their move', async () => {
  const { source, rows, fields, Visit } = await open('north', undefined, DECLARED);
  expect(await pendingSql(source)).toBe('');
  expect(await rows.findBy(await fields.where(Patient, { name: 'north 1' }))).toMatchObject([
    { id: 1, born: new Date('1990-05-01') },
  ]);
  for (const entity of [Patient, Visit])
    expect(await fields.verify(entity)).toMatchObject({ rows: 5, different: 0 });
  expect(await fields.verify(Member)).toMatchObject({
    missing: 1,
    different: 1,
    erased: 1,
    damaged: [],
  });
  expect(await fields.backfill(Member)).toMatchObject({ written: 2 });
  expect(await fields.eraseSubject('member/1')).toBe(1);
  const members = await source.manager.find(Member, { order: { id: 'ASC' } });
  expect(members.map(({ email }) => email)).toEqual([null, null, 'changed@a.test', 'm4@a.test']);
});

test.each([
  [1, 'a function', AS_RELEASED, ({ fields }) => fields.erase(Patient, 1)],
  [2, 'a declared subject', DECLARED, ({ fields }) => fields.eraseSubject('patient/2')],
])(
  'before the backfill, a scoped tenant erases only its own person %i, with %s',
  async (id, _kind, subject, erase) => {
    const north = await open('north', 'north', subject);
    expect(await north.person(id)).toEqual(whole('north', id));
    expect(await erase(north)).toBe(3);
    const south = await open('south', 'south', subject);
    expect([await north.person(id), await south.person(id)]).toEqual([ERASED, whole('south', id)]);
  },
);

test('a tenant without a scope spares the keys that a scoped one has yet to move', async () => {
  const [north, south] = [await open('north', 'north', DECLARED), await open('south')];
  await south.rows.save({ id: 3, name: 'changed' });
  expect(await south.fields.erase(Patient, 3)).toBe(4);
  expect([await north.person(3), await south.person(3)]).toEqual([whole('north', 3), ERASED]);
});

test('the backfill moves values under the scope, and the old subject then takes only what is left', async () => {
  const [north, south] = [
    await open('north', 'north', DECLARED),
    await open('south', 'south', DECLARED),
  ];
  expect(await north.fields.verify(Patient)).toMatchObject({
    different: 3,
    wrongSubject: 6,
    erased: 2,
  });
  for (const entity of [Patient, north.Visit]) {
    expect(await north.fields.backfill(entity)).toMatchObject({ written: 3 });
    expect(await north.fields.verify(entity)).toMatchObject({ different: 0, erased: 2 });
  }
  expect(await app.client.shred({ subject: 'north/patient/4' })).toBe(3);
  expect(await south.person(4)).toEqual(whole('south', 4));
  await app.client.shred({ subject: 'patient/5' });
  expect([await north.person(5), await south.person(5)]).toEqual([
    whole('north', 5),
    [null, null, true],
  ]);
});
