import { relations, sql } from 'drizzle-orm';
import { startFieldkey } from 'fieldkey/testing';
import { FieldkeyClient, maskName } from '../../../src/sdk/client';
import { encrypted, encryptFields } from '../../../src/sdk/drizzle';
import { onCleanUp } from '../../support/resources';
import { newDatabase } from '../typeorm/application';
import { autoId, connect, createTables, dialect, execute, int, table, text } from './databases';

export const patients = table('patients', {
  id: autoId(),
  name: encrypted('name', { mask: maskName }).notNull(),
  nameMasked: text('name_masked'),
  email: encrypted('email', {
    blindIndex: { normalize: (email) => email.toLowerCase(), unique: true },
    indexes: { domain: (email) => email.split('@')[1] },
  }),
  emailIndex: text('email_index').unique(),
  emailDomainIndex: text('email_domain_index'),
  ward: text('ward'),
});

export const visits = table('visits', {
  id: int('id').primaryKey(),
  patientId: int('patient_id'),
  diagnosis: encrypted('diagnosis', { subject: { prefix: 'patients', column: 'patientId' } }),
  room: text('room'),
});

export const notes = table('notes', { id: int('id').primaryKey(), body: text('body') });

export const schema = {
  patients,
  visits,
  notes,
  ofPatients: relations(patients, ({ many }) => ({ visits: many(visits) })),
  ofVisits: relations(visits, ({ one }) => ({
    patient: one(patients, { fields: [visits.patientId], references: [patients.id] }),
  })),
};

class Clinic {
  scopes = 0;

  async start() {
    [this.service, this.location] = await Promise.all([startFieldkey(), newDatabase()]);
    onCleanUp(this.service.stop);
    this.client = new FieldkeyClient(this.service);
    onCleanUp(() => this.client.close());
    this.plain = connect(this.location, { schema });
    await createTables(this.plain, patients, visits, notes);
  }

  /** Empty tables, and subjects that no earlier test has erased. */
  async reset() {
    jest.restoreAllMocks();
    for (const own of [patients, visits, notes]) await execute(this.plain, sql`delete from ${own}`);
    this.scope = `test${this.scopes++}`;
    this.db = this.wrap(this.plain);
  }

  wrap(plain, options?) {
    // The default deadline is too short for a heavily loaded machine.
    return encryptFields(plain, this.client, { scope: this.scope, deadlineMs: 60_000, ...options });
  }

  /** A wrapped database with further tables, which this creates. */
  async with(tables, config?) {
    const plain = connect(this.location, { schema: tables, ...config });
    await createTables(plain, ...Object.values(tables));
    return this.wrap(plain);
  }

  /** The rows as they are stored. */
  async stored(name) {
    const query = sql.raw(`select * from ${name} order by id`);
    if (dialect === 'sqlite')
      return this.plain.$client.prepare(query.queryChunks[0].value[0]).all();
    const result = await this.plain.execute(query);
    return result.rows ?? result[0];
  }

  /** Runs `action` once, between the next write's read and its statement. */
  beforeNextSeal(action) {
    const { client } = this;
    const spy = jest.spyOn(client, 'seal').mockImplementation(async (...args) => {
      spy.mockRestore();
      await action();
      return client.seal(...args);
    });
  }

  async addAnnAndBob() {
    await this.db.insert(patients).values([
      { id: 1, name: 'Ann', email: 'Ann@a.org', ward: 'east' },
      { id: 2, name: 'Bob', email: 'bob@b.org', ward: 'east' },
      { id: 3, name: 'Cy', ward: 'west' },
    ]);
    await this.db.insert(visits).values([
      { id: 10, patientId: 1, diagnosis: 'flu' },
      { id: 11, patientId: 1, diagnosis: 'gout' },
      { id: 12, patientId: 2, diagnosis: 'cold' },
    ]);
  }
}

export function useClinic() {
  const clinic = new Clinic();
  beforeAll(() => clinic.start());
  beforeEach(() => clinic.reset());
  return clinic;
}

export const on = (...dialects) => (dialects.includes(dialect) ? test : () => undefined);
