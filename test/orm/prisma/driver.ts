import { encryptFields } from '../../../src/sdk/prisma';
import { adapterFor, modulesFor } from './generate';

const ID = 'id Int @id @default(autoincrement())';
const EMAIL = 'blindIndex: { normalize: lowercase }';
const sealed = (name, options, type = 'String?') =>
  `${name} ${type} @map("${name}_cipher_text") @db.Text /// @encrypted(${options})`;

const RELEASES = {
  last: `
    model Patient {
      ${ID}
      city String?
      ${sealed('name', 'mask: maskName', 'String')}
      nameMasked String? @map("name_masked")
      ${sealed('email', `category: contact, ${EMAIL}`)}
      emailIndex String? @unique @map("email_index")
      ${sealed('weight', 'type: number, category: health')}
      ${sealed('smoker', 'type: boolean, category: health')}
      ${sealed('born', 'type: date')}
      ${sealed('notes', 'type: json')}
      ${sealed('photo', 'type: bytes')}
      visits Visit[]
      @@map("patient")
    }
    model Visit {
      ${ID}
      patientId Int @map("patient_id")
      patient Patient @relation(fields: [patientId], references: [id])
      room String?
      ${sealed('diagnosis', 'category: health, mask: maskName, subject: { prefix: patient, column: patientId }')}
      diagnosisMasked String? @map("diagnosis_masked")
      @@map("visit")
    }
    model Customer {
      ${ID}
      ${sealed('email', EMAIL)}
      emailIndex String? @unique @map("email_index")
      @@map("customer")
    }
    model Twin {
      ${ID}
      city String?
      name String
      email String? @unique
      weight Float?
      visits TwinVisit[]
      @@map("twin")
    }
    model TwinVisit {
      ${ID}
      patientId Int @map("patient_id")
      patient Twin @relation(fields: [patientId], references: [id])
      room String?
      diagnosis String?
      @@map("twin_visit")
    }`,
  moving: `
    model Customer {
      ${ID}
      /// @encrypted(from: "email", ${EMAIL})
      email String?
      emailCipherText String? @map("email_cipher_text") @db.Text
      emailMoved String? @map("email_moved")
      emailIndex String? @unique @map("email_index")
      @@map("customer")
    }`,
};

function methodsOf(prisma) {
  const { patient, visit } = prisma;
  const mapValues = (object, change) =>
    Object.fromEntries(Object.entries(object).map(([name, value]) => [name, change(value)]));
  const ignoreMissing = (error) => {
    if (error.code !== 'P2025') throw error;
  };
  return {
    create: (table, data) => prisma[table].create({ data }),
    createMany: (table, data) => prisma[table].createMany({ data }),
    update: (table, id, data) => prisma[table].update({ where: { id }, data }).catch(ignoreMissing),
    upsert: (table, data) =>
      prisma[table].upsert({ where: { id: data.id }, create: data, update: data }),
    save: (table, data) => prisma[table].update({ where: { id: data.id }, data }),
    remove: (table, id) => prisma[table].delete({ where: { id } }).catch(ignoreMissing),
    find: (table, { where = {}, select, withVisits }) =>
      prisma[table].findMany({
        where: mapValues(where, (value) => (Array.isArray(value) ? { in: value } : value)),
        select: select && Object.fromEntries(select.map((name) => [name, true])),
        include: withVisits && { visits: true },
        orderBy: { id: 'asc' },
      }),
    createWithVisits: (data, create) => patient.create({ data: { ...data, visits: { create } } }),
    transaction: (work) => prisma.$transaction((own) => work(methodsOf(own)), { timeout: 60_000 }),
    refused: {
      order: () => patient.findMany({ orderBy: { weight: 'asc' } }),
      range: () => patient.findMany({ where: { weight: { gt: 1 } } }),
      aggregate: () => patient.aggregate({ _sum: { weight: true } }),
      unindexed: () => patient.findMany({ where: { name: 'Ann' } }),
      bulkField: () => patient.updateMany({ data: { name: 'Ann' } }),
      bulkSubject: () => visit.updateMany({ data: { patientId: 1 } }),
    },
    eraseSubject: (subjects, options) => prisma.eraseSubject(subjects, options),
    exportSubject: (subject, options) => prisma.exportSubject(subject, options),
    backfill: (table, options) => prisma[table].backfill(options),
    verify: (table, options) => prisma[table].verify(options),
  };
}

export const prismaDriver = {
  name: 'Prisma',
  numbersRows: () => true,
  async open({ dialect, location, client, options, release = 'last' }) {
    const { PrismaClient, schema } = await modulesFor(dialect, RELEASES[release]);
    const plain = new PrismaClient({ adapter: adapterFor(dialect, location) });
    const prisma = plain.$extends(encryptFields(schema, client, options));
    return { ...methodsOf(prisma), close: () => prisma.$disconnect() };
  },
};
