// With `npm start` running:  npx tsc -p examples/typeorm && node examples/typeorm/customers.js
import 'reflect-metadata';
import { FieldkeyClient, maskName } from 'fieldkey/client';
import { Encrypted, encryptFields } from 'fieldkey/typeorm';
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { DataSource, Entity, PrimaryGeneratedColumn } from 'typeorm';

@Entity('customer')
class Customer {
  @PrimaryGeneratedColumn('uuid')
  id!: string;

  @Encrypted({ mask: maskName })
  name!: string;
  nameMasked!: string;

  @Encrypted({ blindIndex: true })
  email!: string;
  emailIndex!: string;
}

async function main(): Promise<void> {
  const client = new FieldkeyClient({
    url: process.env.SERVICE_URL ?? 'http://127.0.0.1:3000',
    token: process.env.SERVICE_TOKEN ?? readFileSync('.fieldkey/token', 'utf8'),
  });
  const dataSource = await new DataSource({
    type: 'better-sqlite3',
    // Only for this example: fieldkey brings one version of the driver for older Nodes, one for newer.
    driver: createRequire(__filename)(
      Number(process.versions.napi) >= 10 ? 'better-sqlite3-13' : 'better-sqlite3',
    ),
    database: ':memory:',
    entities: [Customer],
    synchronize: true,
  }).initialize();
  const fields = encryptFields(dataSource, client);
  const customers = dataSource.getRepository(Customer);

  const { id } = await customers.save({ name: '朱晔', email: 'zhu@example.com' });
  console.log('Stored:', await dataSource.query('SELECT * FROM customer'));

  const emailIndex = await fields.index(Customer, 'email', 'zhu@example.com');
  console.log('Found by email:', (await customers.findOneByOrFail({ emailIndex })).name);

  await customers
    .update(id, { name: 'plaintext' })
    .catch((error: Error) => console.log('Refused:', error.message));

  await fields.eraseSubject(`customer/${id}`);
  console.log('After the shred:', (await customers.findOneByOrFail({ id })).name);

  client.close();
  await dataSource.destroy();
}

void main();
