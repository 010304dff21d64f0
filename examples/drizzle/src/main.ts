import { PGlite } from '@electric-sql/pglite';
import { eq } from 'drizzle-orm';
import { drizzle } from 'drizzle-orm/pglite';
import { migrate } from 'drizzle-orm/pglite/migrator';
import { FieldkeyClient } from 'fieldkey-client';
import { encryptFields } from 'fieldkey-client/drizzle';
import * as schema from './schema.js';

const { patient, visit } = schema;
const client = new FieldkeyClient({
  url: process.env.SERVICE_URL ?? 'http://127.0.0.1:3000',
  token: process.env.SERVICE_TOKEN ?? '',
});
// PostgreSQL in memory. With a server, import drizzle-orm/node-postgres instead.
const postgres = new PGlite();
const db = encryptFields(drizzle(postgres, { schema }), client);
await migrate(db, { migrationsFolder: 'dist/migrations' });

const id = await db.transaction(async (tx) => {
  const [ann] = await tx
    .insert(patient)
    .values({ name: 'Ann', email: 'Ann@example.com', born: new Date('1990-05-17') })
    .returning();
  await tx.insert(visit).values({ patientId: ann.id, diagnosis: 'flu' });
  return ann.id;
});
console.log('Stored:', JSON.stringify((await db.execute('select * from patient')).rows));

await db.update(patient).set({ name: 'Anna' }).where(eq(patient.id, id));
const found = await db.query.patient.findFirst({
  where: eq(patient.email, 'ann@example.com'),
  with: { visits: true },
});
console.log('Found:', found?.name, found?.born?.getUTCFullYear(), found?.visits[0].diagnosis);

await db
  .select()
  .from(patient)
  .orderBy(patient.born)
  .catch((error: Error) => console.log('Refused:', error.message));

console.log('Export:', JSON.stringify(await db.$fieldkey.exportSubject(`patient/${id}`)));
await db.$fieldkey.eraseSubject(`patient/${id}`);
const left = await db
  .select({ name: patient.name, mask: patient.nameMasked, diagnosis: visit.diagnosis })
  .from(patient)
  .innerJoin(visit, eq(visit.patientId, patient.id));
console.log('After erasure:', JSON.stringify(left));

client.close();
await postgres.close();
