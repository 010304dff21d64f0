import 'reflect-metadata';
import assert from 'node:assert/strict';
import { Column, DataSource, Entity, PrimaryGeneratedColumn } from 'typeorm';
import { FieldkeyClient, maskName } from '../../src/sdk/client';
import { Encrypted, encryptFields } from '../../src/sdk/typeorm';
import { peakMib } from '../../test/support/process';
import { onCleanUp } from '../../test/support/resources';
import { Store } from '../../test/support/store';
import { table, whole } from '../report';
import { serveAsShipped } from '../subjects';

const CASES = { plain: {}, searchable: { mask: maskName, blindIndex: true } };

async function populatedTable(mariadb, kind, count) {
  const name = `${kind}_${count}`;
  @Entity(name)
  class Customer {
    @PrimaryGeneratedColumn() id;
    @Encrypted({ from: 'email', ...CASES[kind] }) @Column('varchar') email;
  }
  const source = await new DataSource({
    type: 'mariadb',
    url: `mysql://root@127.0.0.1:${mariadb.port}/application`,
    entities: [Customer],
    synchronize: true,
  }).initialize();
  onCleanUp(() => source.destroy());
  await source.query(
    `INSERT INTO ${name} (email) SELECT CONCAT('customer', seq, '@example.com') FROM seq_1_to_${count}`,
  );
  return { source, Customer };
}

async function timed(work) {
  const [started, cpu] = [performance.now(), process.cpuUsage()];
  const report = await work();
  const { user, system } = process.cpuUsage(cpu);
  const rate = report.rows / ((performance.now() - started) / 1000);
  return { report, cells: [whole(rate), whole((user + system) / report.rows)] };
}

export default async function backfill(mariadb, { rows: counts = ['1000000'] }) {
  assert.ok(
    counts.every((count) => /^[1-9]\d*$/.test(count)),
    '--rows takes whole numbers',
  );
  const store = await Store.create({ dialect: 'mysql', port: mariadb.port });
  const token = await store.client('bench');
  const client = new FieldkeyClient({ url: (await serveAsShipped(store)).url, token });
  onCleanUp(() => client.close());
  await mariadb.query('CREATE DATABASE application CHARACTER SET utf8mb4');
  for (const count of counts) await measure(mariadb, client, Number(count));
}

async function measure(mariadb, client, count) {
  const rows = [];
  for (const name of Object.keys(CASES)) {
    console.error(`Moving ${count} rows: ${name}`);
    const { source, Customer } = await populatedTable(mariadb, name, count);
    const fields = encryptFields(source, client);
    const moved = await timed(() => fields.backfill(Customer));
    const checked = await timed(() => fields.verify(Customer));
    const { rows: read, missing, different } = checked.report;
    assert.deepEqual([moved.report.written, read, missing, different], [count, count, 0, 0]);
    const column = name === 'plain' ? 'Ciphertext alone' : 'With a mask and an index';
    rows.push([column, ...moved.cells, ...checked.cells, peakMib(process.pid)]);
  }
  table(
    `Moving a column of ${whole(count)} rows, on MariaDB (target: 5,000 rows a second)`,
    [
      'Column',
      'Backfill: rows a second',
      "Caller's CPU µs a row",
      'Verify: rows a second',
      "Caller's CPU µs a row",
      "Caller's peak MiB",
    ],
    rows,
  );
}
