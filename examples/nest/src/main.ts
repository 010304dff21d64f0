// Runs three releases of one application in turn. docs/adopting.md explains each.
import type { Type } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { EncryptedFields } from 'fieldkey-client/typeorm';
import { rmSync } from 'node:fs';
import { DataSource, type Repository } from 'typeorm';
import { AppModule, DATABASE } from './app.module';
import * as plain from './releases/1-plain';
import * as moving from './releases/2-moving';
import * as encrypted from './releases/3-encrypted';

async function release<Customer extends object>(
  entity: Type<Customer>,
  migration: Type,
  work: (customers: Repository<Customer>, fields: EncryptedFields) => Promise<void>,
): Promise<void> {
  const app = await NestFactory.createApplicationContext(AppModule.of(entity, migration), {
    logger: ['error'],
  });
  await work(app.get(DataSource).getRepository(entity), app.get(EncryptedFields));
  await app.close();
}

async function showTable(customers: Pick<DataSource, 'query'>): Promise<void> {
  console.log('Stored:', JSON.stringify(await customers.query('SELECT * FROM customer')));
}

async function main(): Promise<void> {
  rmSync(DATABASE, { force: true });

  await release(plain.Customer, plain.CreateCustomers1700000000001, async (customers) => {
    await customers.save([{ email: 'Ann@example.com' }, { email: 'bea@example.com' }]);
    await showTable(customers);
  });

  await release(
    moving.Customer,
    moving.AddEncryptedEmail1700000000002,
    async (customers, fields) => {
      await fields.backfill(moving.Customer, {
        onProgress: ({ rows, written }) =>
          console.log(`Backfill: ${rows} rows read, ${written} written`),
      });
      await customers.save({ email: 'cy@example.com' });
      const { missing, different } = await fields.verify(moving.Customer);
      console.log(`Verify: ${missing} missing, ${different} different`);
    },
  );

  await release(
    encrypted.Customer,
    encrypted.DropPlainEmail1700000000003,
    async (customers, fields) => {
      const where = await fields.where(encrypted.Customer, { email: 'ann@example.com' });
      const ann = await customers.findOneByOrFail(where);
      console.log('Found:', ann.email);
      await fields.eraseSubject(`customer/${ann.id}`);
      const all = await customers.find({ order: { id: 'ASC' } });
      console.log('After erasure:', JSON.stringify(all.map(({ email }) => email)));
      await showTable(customers);
    },
  );
}

void main();
