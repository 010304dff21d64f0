import { and, eq, gt, inArray, isNull, relations, sum } from 'drizzle-orm';
import { maskName } from '../../../src/sdk/client';
import { encrypted, encryptFields } from '../../../src/sdk/drizzle';
import {
  autoId,
  connect,
  core,
  dialect,
  int,
  isMariadb,
  table,
  text,
  upsert,
} from '../../sdk/drizzle/databases';

const sealed = (name, options?) => encrypted(`${name}_cipher_text`, options);
const blindIndex = { normalize: (email) => email.toLowerCase(), unique: true };

const patient = table('patient', {
  id: autoId(),
  city: text(),
  name: sealed('name', { mask: maskName }).notNull(),
  nameMasked: text(),
  email: sealed('email', { category: 'contact', blindIndex }),
  emailIndex: text().unique(),
  weight: sealed('weight', { type: 'number', category: 'health' }),
  smoker: sealed('smoker', { type: 'boolean', category: 'health' }),
  born: sealed('born', { type: 'date' }),
  notes: sealed('notes', { type: 'json' }),
  photo: sealed('photo', { type: 'bytes' }),
});
const visit = table('visit', {
  id: autoId(),
  patientId: int().notNull(),
  room: text(),
  diagnosis: sealed('diagnosis', {
    category: 'health',
    mask: maskName,
    subject: { prefix: 'patient', column: 'patientId' },
  }),
  diagnosisMasked: text(),
});
const twin = table('twin', {
  id: autoId(),
  city: text(),
  name: text().notNull(),
  email: text().unique(),
  weight: (core.doublePrecision ?? core.double ?? core.real)(),
});
const twinVisit = table('twin_visit', {
  id: autoId(),
  patientId: int(),
  room: text(),
  diagnosis: text(),
});

const relate = (parent, child) => [
  relations(parent, ({ many }) => ({ visits: many(child) })),
  relations(child, ({ one }) => ({
    patient: one(parent, { fields: [child.patientId], references: [parent.id] }),
  })),
];
const customerWith = (columns) =>
  table('customer', { id: autoId(), emailIndex: text().unique(), ...columns });

const RELEASES = {
  last: {
    ...{ patient, visit, twin, twinVisit },
    ...[...relate(patient, visit), ...relate(twin, twinVisit)],
    customer: customerWith({ email: sealed('email', { blindIndex }) }),
  },
  moving: {
    customer: customerWith({
      email: sealed('email', { from: 'email', blindIndex }),
      emailOld: text('email'),
      emailMoved: text(),
    }),
  },
};

/** To Jest, an error of better-sqlite3 is one only in the first test file that loaded it. */
function rethrow(error) {
  throw error.code?.startsWith('SQLITE') ? new Error(error.message) : error;
}

function methodsOf(db, tables) {
  const conditionOf = (column, value) =>
    value === null ? isNull(column) : (Array.isArray(value) ? inArray : eq)(column, value);
  const update = (name, id, data) =>
    db.update(tables[name]).set(data).where(eq(tables[name].id, id));

  async function findByJoin(parent, where) {
    const child = parent === twin ? twinVisit : visit;
    const joined = await db
      .select({ parent, child })
      .from(parent)
      .leftJoin(child, eq(child.patientId, parent.id))
      .where(where)
      .orderBy(parent.id, child.id);
    const rows = new Map(joined.map((row) => [row.parent.id, { ...row.parent, visits: [] }]));
    for (const row of joined) if (row.child) rows.get(row.parent.id).visits.push(row.child);
    return [...rows.values()];
  }

  const methods = {
    async create(name, data) {
      const query = db.insert(tables[name]).values(data);
      if (dialect !== 'mysql') return (await query.returning().catch(rethrow))[0];
      const [{ id }] = await query.$returningId();
      return { id, ...data };
    },
    createMany: async (name, rows) => db.insert(tables[name]).values(rows),
    update: async (...all) => update(...all),
    upsert: async (name, data) =>
      upsert(db.insert(tables[name]).values(data), tables[name].id, data),
    save: async (name, object) => update(name, object.id, object),
    remove: async (name, id) => db.delete(tables[name]).where(eq(tables[name].id, id)),
    async find(name, { where: wanted = {}, select, withVisits }) {
      const own = tables[name];
      const where = and(
        ...Object.entries(wanted).map(([key, value]) => conditionOf(own[key], value)),
      );
      if (withVisits && isMariadb) return findByJoin(own, where);
      return db.query[name].findMany({
        where,
        columns: select && Object.fromEntries(select.map((key) => [key, true])),
        with: withVisits && { visits: true },
        orderBy: own.id,
      });
    },
    async createWithVisits(data, visits) {
      const row = await methods.create('patient', data);
      await db.insert(visit).values(visits.map((own) => ({ ...own, patientId: row.id })));
      return row;
    },
    // The transactions of better-sqlite3 are synchronous.
    ...(dialect !== 'sqlite' && {
      transaction: (work) => db.transaction((tx) => work(methodsOf(tx, tables))),
    }),
    refused: {
      order: () => db.select().from(patient).orderBy(patient.weight),
      range: () => db.select().from(patient).where(gt(patient.weight, 1)),
      aggregate: () => db.select({ sum: sum(patient.weight) }).from(patient),
      unindexed: () => methods.find('patient', { where: { name: 'Ann' } }),
      bulkField: () => db.update(patient).set({ name: 'Ann' }),
      bulkSubject: () => db.update(visit).set({ patientId: 1 }),
    },
  };
  return methods;
}

export const drizzleDriver = {
  name: 'Drizzle',
  numbersRows: () => true,
  async open({ location, client, options, release = 'last' }) {
    const schema = RELEASES[release];
    const plain = connect(location, { schema, casing: 'snake_case', isSynchronous: true });
    const db = encryptFields(plain, client, options);
    const { eraseSubject, exportSubject, backfill, verify } = db.$fieldkey;
    return {
      ...methodsOf(db, schema),
      eraseSubject,
      exportSubject,
      backfill: (name, walk) => backfill(schema[name], walk),
      verify: (name, walk) => verify(schema[name], walk),
      close: async () =>
        dialect === 'sqlite' ? db.$client.close() : db.$client.end().catch(() => undefined),
    };
  },
};
