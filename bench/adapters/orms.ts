import 'reflect-metadata';
import { drizzle } from 'drizzle-orm/node-postgres';
import { pgTable, serial, text } from 'drizzle-orm/pg-core';
import { adapterFor, modulesFor } from '../../test/orm/prisma/generate';
import { installPrisma } from '../../test/orm/prisma/install';
import { onCleanUp } from '../../test/support/resources';

// Each ORM reads the table `person` without its adapter and with it, and moves `customer.email`.

export const FIELDS = ['name', 'email', 'phone'];
export const PAGE = 50;

const perField = (valueOf) => Object.fromEntries(FIELDS.map((name) => [name, valueOf(name)]));

/** `load` is the `require` of a checkout, which has a TypeORM of its own. */
function typeormOf(load, location) {
  const { Column, DataSource, Entity, PrimaryGeneratedColumn } = load('typeorm');
  const entity = (table, properties) => {
    class Row {}
    for (const [name, all] of Object.entries({ id: PrimaryGeneratedColumn(), ...properties }))
      for (const decorate of [all].flat()) decorate(Row.prototype, name);
    Entity(table)(Row);
    return Row;
  };
  const connect = async (...entities) => {
    const source = await new DataSource({ type: 'postgres', ...location, entities }).initialize();
    onCleanUp(() => source.destroy());
    return source;
  };
  return { ...load('fieldkey/typeorm'), Column, entity, connect };
}

/** A key per value, as every release can do it. */
export async function twoColumns({ load, location, client }) {
  const { Column, Encrypted, encryptFields, entity, connect } = typeormOf(load, location);
  const Customer = entity('customer', { email: [Column('text'), Encrypted({ from: 'email' })] });
  const fields = encryptFields(await connect(Customer), client);
  return { backfill: (options) => fields.backfill(Customer, options) };
}

async function typeorm({ load, location, client, scope }) {
  const { Column, Encrypted, encryptFields, entity, connect } = typeormOf(load, location);
  const person = (column) => entity('person', { city: Column('text'), ...perField(column) });
  const Plain = person((name) => Column('text', { name: `${name}_cipher_text` }));
  const Person = person(() => Encrypted({ sealed: true }));
  const Customer = entity('customer', {
    email: [Column('text'), Encrypted({ sealed: true, from: 'email' })],
  });
  const [plain, source] = [await connect(Plain), await connect(Person, Customer)];
  const fields = encryptFields(source, client, { scope });
  const page = { order: { id: 'ASC' }, take: PAGE };
  return {
    plainPage: () => plain.manager.find(Plain, page),
    page: () => source.manager.find(Person, page),
    backfill: (options) => fields.backfill(Customer, options),
  };
}

async function prisma({ load, location, client, scope }) {
  installPrisma();
  const { PrismaClient, schema } = await modulesFor(
    'postgres',
    `model Person {
      id Int @id @default(autoincrement())
      city String
      ${FIELDS.map((name) => `${name} String @map("${name}_cipher_text") /// @encrypted`).join('\n')}
      @@map("person")
    }
    model Customer {
      id Int @id @default(autoincrement())
      email String? /// @encrypted(from: "email")
      emailCipherText String? @map("email_cipher_text")
      emailMoved String? @map("email_moved")
      @@map("customer")
    }`,
  );
  const plain = new PrismaClient({ adapter: adapterFor('postgres', location) });
  onCleanUp(() => plain.$disconnect());
  const extended = plain.$extends(load('fieldkey/prisma').encryptFields(schema, client, { scope }));
  const page = { orderBy: { id: 'asc' }, take: PAGE };
  return {
    plainPage: () => plain.person.findMany(page),
    page: () => extended.person.findMany(page),
    backfill: (options) => extended.customer.backfill(options),
  };
}

function drizzleOrm({ load, location: { username: user, ...location }, client, scope }) {
  const { encrypted, encryptFields } = load('fieldkey/drizzle');
  const personWith = (column) =>
    pgTable('person', {
      id: serial().primaryKey(),
      city: text(),
      ...perField((name) => column(`${name}_cipher_text`)),
    });
  const [bare, person] = [personWith(text), personWith(encrypted)];
  const customer = pgTable('customer', {
    id: serial().primaryKey(),
    email: encrypted('email_cipher_text', { from: 'email' }),
    emailOld: text('email'),
    emailMoved: text('email_moved'),
  });
  const connect = (schema) => {
    const db = drizzle({ connection: { ...location, user }, schema });
    onCleanUp(() => db.$client.end());
    return db;
  };
  const [plain, db] = [
    connect({}),
    encryptFields(connect({ person, customer }), client, { scope }),
  ];
  return {
    plainPage: () => plain.select().from(bare).orderBy(bare.id).limit(PAGE),
    page: () => db.select().from(person).orderBy(person.id).limit(PAGE),
    backfill: (options) => db.$fieldkey.backfill(customer, options),
  };
}

export const ADAPTERS = { TypeORM: typeorm, Prisma: prisma, Drizzle: drizzleOrm };
