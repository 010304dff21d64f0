import { startFieldkey } from 'fieldkey/testing';
import { cpSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../support/process';
import { onCleanUp, temporaryFolder } from '../support/resources';
import { installCommandOf, shell, TSC } from './project';

let project;

beforeAll(async () => {
  project = temporaryFolder();
  for (const name of ['package.json', 'tsconfig.json', 'src'])
    cpSync(join(ROOT, 'examples/drizzle', name), join(project, name), { recursive: true });
  await shell(ROOT, `npm run -s --ignore-scripts pack:client -- --pack-destination '${project}'`);
  await shell(project, `${installCommandOf('docs/drizzle.md')} --prefer-offline --no-audit`);
});

test('the Drizzle example runs on the tables that drizzle-kit makes of its schema', async () => {
  const service = await startFieldkey();
  onCleanUp(service.stop);
  const env = { SERVICE_URL: service.url, SERVICE_TOKEN: service.token };
  const output = await shell(project, 'npm start -s', env);
  expect(output.slice(output.indexOf('Stored:')).trim().split('\n')).toEqual([
    expect.stringMatching(/^Stored: \[\{"id":1,"name":"fk1\.[^@]*"name_masked":"A\*\*"[^@]*$/),
    'Found: Anna 1990 flu',
    expect.stringMatching(/^Refused: patient\.born is encrypted/),
    expect.stringMatching(/^Export: .*"email":"Ann@example.com".*"diagnosis":"flu"/),
    'After erasure: [{"name":null,"mask":null,"diagnosis":null}]',
  ]);
});

test.each([
  ['mysql', 'mysqlTable', ['`name` text NOT NULL', '`home_town` mediumtext']],
  ['sqlite', 'sqliteTable', ['`name` text NOT NULL', '`home_town` text']],
])('drizzle-kit reads a schema for %s', async (dialect, table, columns) => {
  writeFileSync(
    join(project, `${dialect}.ts`),
    `import { int, ${table} } from 'drizzle-orm/${dialect}-core';
    import { encrypted } from 'fieldkey-client/drizzle';
    export const person = ${table}('person', {
      id: int().primaryKey(),
      name: encrypted('name').notNull(),
      homeTown: encrypted({ maxBytes: 100_000 }).$defaultFn(() => 'Oslo'),
    });`,
  );
  const flags = `--dialect ${dialect} --schema ${dialect}.ts --out ${dialect} --casing snake_case`;
  await shell(project, `node_modules/.bin/drizzle-kit generate ${flags}`);
  const file = readdirSync(join(project, dialect)).find((name) => name.endsWith('.sql'));
  const migration = readFileSync(join(project, dialect, file), 'utf8');
  for (const column of columns) expect(migration).toContain(column);
  expect(migration).not.toContain('Oslo');
});

test("ESM and CommonJS callers see the plaintext's types, on every dialect", async () => {
  const caller = `
    import { eq } from 'drizzle-orm';
    import { mysqlTable } from 'drizzle-orm/mysql-core';
    import { pgTable, serial } from 'drizzle-orm/pg-core';
    import { drizzle } from 'drizzle-orm/pg-proxy';
    import { sqliteTable } from 'drizzle-orm/sqlite-core';
    import { FieldkeyClient } from 'fieldkey-client';
    import { byIndex, encrypted, encryptFields } from 'fieldkey-client/drizzle';

    type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
    const columns = {
      name: encrypted('name', { mask: (name) => name.slice(0, 1) }).notNull(),
      weight: encrypted('weight', { type: 'number', indexes: { tens: (kg) => kg.toFixed(0) } }),
      smoker: encrypted({ type: 'boolean' }).notNull().$defaultFn(() => false),
      born: encrypted({ type: 'date' }),
      notes: encrypted({ type: 'json' }).$type<{ tags: string[] }>(),
      photo: encrypted({ type: 'bytes' }),
    };
    interface Plain {
      name: string;
      weight: number | null;
      smoker: boolean;
      born: Date | null;
      notes: { tags: string[] } | null;
      photo: Uint8Array | null;
    }
    const [my, lite] = [mysqlTable('t', columns), sqliteTable('t', columns)];
    const people = pgTable('people', { id: serial().primaryKey(), ...columns });
    const plain = drizzle(async () => ({ rows: [] }), { schema: { people } });
    const db = encryptFields(plain, new FieldkeyClient({ url: '', token: '' }), { scope: 'a' });

    export async function use() {
      const [row] = await db.select({ born: people.born }).from(people).where(eq(people.weight, 1));
      const found = await db.query.people.findMany({ columns: { id: false } });
      const keys = await db.$fieldkey.eraseSubject('people/1');
      const same: [
        Same<typeof my.$inferSelect, Plain>,
        Same<typeof lite.$inferSelect, Plain>,
        Same<(typeof found)[0], Plain>,
        Same<typeof row, { born: Date | null }>,
        Same<typeof keys, number>,
      ] = [true, true, true, true, true];
      await db.transaction(async (tx) => {
        await tx.insert(people).values({ name: 'Ann', born: new Date() });
        await db.$fieldkey.exportSubject('people/1', { transaction: tx });
      });
      eq(byIndex(people.weight, 'tens'), '70');
      // @ts-expect-error: the name is required
      await db.insert(people).values({ weight: 1 });
      // @ts-expect-error: the weight is a number
      await db.update(people).set({ weight: '1' });
      // @ts-expect-error: also in a condition
      eq(people.weight, '1');
      // @ts-expect-error: the database cannot make a sealed default
      encrypted('a').default('x');
      return same;
    }
  `;
  for (const name of ['typed.mts', 'typed.cts']) writeFileSync(join(project, name), caller);
  const flags = '--ignoreConfig --noEmit --strict --skipLibCheck --module node16 --types node';
  expect(await shell(project, `${TSC} ${flags} typed.mts typed.cts`)).toBe('');
});
