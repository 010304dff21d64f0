import { relations } from 'drizzle-orm';
import { index, integer, pgTable, serial, text } from 'drizzle-orm/pg-core';
import { maskName } from 'fieldkey-client';
import { encrypted } from 'fieldkey-client/drizzle';

export const patient = pgTable('patient', {
  id: serial('id').primaryKey(),
  name: encrypted('name', { mask: maskName }).notNull(),
  nameMasked: text('name_masked'),
  email: encrypted('email', {
    blindIndex: { normalize: (email) => email.toLowerCase(), unique: true },
  }),
  emailIndex: text('email_index').unique(),
  born: encrypted('born', { type: 'date' }),
});

export const visit = pgTable(
  'visit',
  {
    id: serial('id').primaryKey(),
    patientId: integer('patient_id')
      .notNull()
      .references(() => patient.id),
    diagnosis: encrypted('diagnosis', {
      category: 'health',
      subject: { prefix: 'patient', column: 'patientId' },
    }),
  },
  (table) => [index().on(table.patientId)],
);

export const patientRelations = relations(patient, ({ many }) => ({ visits: many(visit) }));
export const visitRelations = relations(visit, ({ one }) => ({
  patient: one(patient, { fields: [visit.patientId], references: [patient.id] }),
}));
