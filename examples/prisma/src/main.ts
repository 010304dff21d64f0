import { PrismaBetterSqlite3 } from '@prisma/adapter-better-sqlite3';
import { FieldkeyClient } from 'fieldkey-client';
import { encryptFields } from 'fieldkey-client/prisma';
import { schema } from './generated/fieldkey/index.js';
import { PrismaClient } from './generated/prisma/client.js';

const client = new FieldkeyClient({
  url: process.env.SERVICE_URL ?? 'http://127.0.0.1:3000',
  token: process.env.SERVICE_TOKEN ?? '',
});
const adapter = new PrismaBetterSqlite3({ url: ':memory:' });
// The scope keeps this example's patient 1 apart from any other that the service knows.
const prisma = new PrismaClient({ adapter }).$extends(
  encryptFields(schema, client, { scope: 'prisma-example' }),
);

// In an application, `prisma migrate` makes the tables.
await prisma.$executeRaw`CREATE TABLE patient (id INTEGER PRIMARY KEY AUTOINCREMENT,
  name TEXT, nameMasked TEXT, email TEXT, emailIndex TEXT UNIQUE, born TEXT)`;
await prisma.$executeRaw`CREATE TABLE visit (id INTEGER PRIMARY KEY AUTOINCREMENT,
  patientId INTEGER NOT NULL REFERENCES patient (id), diagnosis TEXT)`;

await prisma.patient.create({
  data: {
    name: 'Ann',
    email: 'Ann@example.com',
    born: new Date('1990-05-17'),
    visits: { create: { diagnosis: 'flu' } },
  },
});
console.log(
  'Stored:',
  JSON.stringify(await prisma.$queryRaw`SELECT name, nameMasked FROM patient`),
);

const ann = await prisma.patient.findUniqueOrThrow({
  where: { email: 'ann@example.com' },
  include: { visits: true },
});
console.log('Found:', ann.name, ann.born?.getUTCFullYear(), ann.visits[0].diagnosis);

const subject = `patient/${ann.id}`;
console.log('Export:', JSON.stringify(await prisma.exportSubject(subject)));
await prisma.eraseSubject(subject, { reason: 'asked to be forgotten' });
const erased = await prisma.patient.findMany({
  select: { name: true, nameMasked: true, visits: { select: { diagnosis: true } } },
});
console.log('After erasure:', JSON.stringify(erased));

await prisma.$disconnect();
client.close();
