import {
  Column,
  DataSource,
  In,
  IsNull,
  JoinColumn,
  ManyToOne,
  MoreThan,
  Not,
  OneToMany,
  PrimaryGeneratedColumn,
} from 'typeorm';
import { maskName } from '../../../src/sdk/client';
import { Encrypted, encryptFields } from '../../../src/sdk/typeorm';
import { defineEntity, withDriver } from '../typeorm/application';

const sealed = (options) => Encrypted({ sealed: true, nullable: true, ...options });
const blindIndex = { normalize: (email) => email.toLowerCase(), unique: true };
const text = () => Column('varchar', { nullable: true });

function withVisits(name, table, patient, visitName, visitTable, visit) {
  const Visit = defineEntity(visitName, visitTable, {
    id: PrimaryGeneratedColumn(),
    patientId: Column('int', { name: 'patient_id' }),
    patient: [ManyToOne(name, 'visits'), JoinColumn({ name: 'patient_id' })],
    room: text(),
    ...visit,
  });
  const visits = OneToMany(visitName, 'patient', { cascade: ['insert'] });
  const id = PrimaryGeneratedColumn();
  return [defineEntity(name, table, { id, city: text(), visits, ...patient }), Visit];
}

const [patient, visit] = withVisits(
  'Patient',
  'patient',
  {
    name: sealed({ mask: maskName, nullable: false }),
    email: sealed({ category: 'contact', blindIndex }),
    weight: sealed({ type: 'number', category: 'health' }),
    smoker: sealed({ type: 'boolean', category: 'health' }),
    born: sealed({ type: 'date' }),
    notes: sealed({ type: 'json' }),
    photo: sealed({ type: 'bytes' }),
  },
  'Visit',
  'visit',
  {
    diagnosis: sealed({
      category: 'health',
      mask: maskName,
      subject: { prefix: 'patient', column: 'patientId' },
    }),
  },
);
const [twin, twinVisit] = withVisits(
  'Twin',
  'twin',
  { name: text(), email: text(), weight: Column('double precision', { nullable: true }) },
  'TwinVisit',
  'twin_visit',
  { diagnosis: text() },
);
const customerWith = (email) =>
  defineEntity('Customer', 'customer', { id: PrimaryGeneratedColumn(), email });

const RELEASES = {
  last: { patient, visit, twin, twinVisit, customer: customerWith(sealed({ blindIndex })) },
  moving: { customer: customerWith([text(), sealed({ from: 'email', blindIndex })]) },
};

function methodsOf(manager, fields, entities) {
  const rows = (table) => manager.getRepository(entities[table]);
  const operatorOf = (value) =>
    value === null ? IsNull() : Array.isArray(value) ? In(value) : value;
  // Without a list of columns, TypeORM leaves out an id that PostgreSQL could generate.
  const inserting = (table, data) => {
    const names = rows(table).metadata.columns.map(({ propertyPath }) => propertyPath);
    const listed = data[0].id === undefined ? undefined : names;
    return manager.createQueryBuilder().insert().into(entities[table], listed).values(data);
  };
  const insert = (table, data) => inserting(table, data).execute();
  const methods = {
    async create(table, data) {
      await insert(table, [data]);
      return data;
    },
    createMany: insert,
    async update(table, id, data) {
      if (await rows(table).existsBy({ id })) await rows(table).save({ ...data, id });
    },
    upsert(table, data) {
      const columns = rows(table).metadata.mapPropertyPathsToColumns(Object.keys(data));
      const names = columns.map(({ databaseName }) => databaseName);
      return inserting(table, [data]).orUpdate(names, ['id']).execute();
    },
    save: (table, object) => rows(table).save(object),
    remove: (table, id) => rows(table).delete({ id }),
    async find(table, { where = {}, select, withVisits: visits }) {
      const wanted = Object.entries(where).map(([name, value]) => [name, operatorOf(value)]);
      return rows(table).find({
        where: await fields.where(entities[table], Object.fromEntries(wanted)),
        select: select && Object.fromEntries(select.map((name) => [name, true])),
        relations: visits && { visits },
        order: { id: 'ASC' },
      });
    },
    async createWithVisits(data, visits) {
      if (data.id === undefined) return rows('patient').save({ ...data, visits });
      await insert('patient', [data]);
      await insert(
        'visit',
        visits.map((own) => ({ ...own, patientId: data.id })),
      );
      return data;
    },
    transaction: (work) => manager.transaction((own) => work(methodsOf(own, fields, entities))),
    refused: {
      order: () => rows('patient').find({ order: { weight: 'ASC' } }),
      range: () => rows('patient').findBy({ weight: MoreThan(1) }),
      aggregate: () => rows('patient').sum('weight'),
      unindexed: () => methods.find('patient', { where: { name: 'Ann' } }),
      bulkField: () => rows('patient').update({ id: Not(0) }, { name: 'Ann' }),
      bulkSubject: () => rows('visit').update({ id: Not(0) }, { patientId: 1 }),
    },
    eraseSubject: (subjects, options) => fields.eraseSubject(subjects, options),
    exportSubject: (subject, options) => fields.exportSubject(subject, options),
    backfill: (table, options) => fields.backfill(entities[table], options),
    verify: (table, options) => fields.verify(entities[table], options),
  };
  return methods;
}

export const typeormDriver = {
  name: 'TypeORM',
  numbersRows: () => true,
  async open({ location, client, options, release = 'last' }) {
    const entities = RELEASES[release];
    const source = new DataSource({ ...withDriver(location), entities: Object.values(entities) });
    const fields = encryptFields(await source.initialize(), client, options);
    const close = () => source.isInitialized && source.destroy();
    return { ...methodsOf(source.manager, fields, entities), close };
  },
};
