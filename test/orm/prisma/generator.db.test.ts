import { copyFileSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { readSchema } from '../../../src/sdk/prisma/generator/read-schema';
import { shell, TSC } from '../../package/project';
import { ROOT } from '../../support/process';
import { generate, load, schemaText } from './generate';
import { MODELS } from './shop';

// Little here depends on the database, so the three projects share the work.
const on = (dialect) => (globalThis.DIALECT === dialect ? test : test.skip);

on('postgres')("application code compiles against the plaintext's types", async () => {
  const folder = await generate(schemaText('postgres', MODELS, 'prisma-client'));
  expect(readdirSync(folder)).toEqual(['client', 'fieldkey', 'schema.prisma']);
  // Queries still run on the schema as it is stored.
  expect(readFileSync(join(folder, 'client/internal/class.ts'), 'utf8')).toContain('emailIndex');
  copyFileSync(join(__dirname, 'application.ts.txt'), join(folder, 'application.ts'));
  const paths = {
    'fieldkey-client': [join(ROOT, 'dist/src/sdk/client/index.d.ts')],
    'fieldkey-client/prisma': [join(ROOT, 'dist/src/sdk/prisma/index.d.ts')],
  };
  const compilerOptions = {
    paths,
    module: 'preserve',
    strict: true,
    skipLibCheck: true,
    noEmit: true,
  };
  writeFileSync(
    join(folder, 'tsconfig.json'),
    JSON.stringify({ compilerOptions, files: ['application.ts'] }),
  );
  expect(await shell(folder, TSC)).toBe('');
});

on('sqlite')('prisma generate fails with the cause', async () => {
  const text = schemaText('sqlite', 'model User {\nid Int @id\nage Int /// @encrypted\n}');
  await expect(generate(text)).rejects.toThrow(
    /User.age: .*String, with @encrypted\(type: number\)/,
  );
  const [, client, rest] = /^(.*?\})(.*)$/s.exec(text.replace('age Int', 'age String'));
  await expect(generate(rest + client)).rejects.toThrow(/Put "generator fieldkey" after/);
});

on('mysql')('a schema that would leave plaintext or lose values is refused by name', () => {
  const read = (fields) => {
    const datamodel = `datasource db {\nprovider = "mysql"\n}
      model Team {\nid Int @id\nusers User[]\n}
      model User {\nid Int @id\nteamId Int?\nteam Team? @relation(fields: [teamId], references: [id])\n${fields}\n}`;
    const request = JSON.stringify({ prismaSchema: [['schema.prisma', datamodel]] });
    const dmmf = JSON.parse(load('@prisma/prisma-schema-wasm').get_dmmf(request));
    return readSchema({ datamodel, dmmf, datasources: [{ activeProvider: 'mysql' }] });
  };
  const text = 'a String? @db.Text';
  const { a } = read(
    `/// About it.\n/// @encrypted(category: health-2, maxBytes: 9,\n/// aad: { table: "a (b)" })\n${text}`,
  ).models.User.scalars;
  expect(a.encrypted).toEqual({ category: 'health-2', maxBytes: 9, aad: { table: 'a (b)' } });
  for (const [fields, message] of [
    [`${text} // @encrypted`, /three slashes/],
    [`${text} /// @encrypt`, /User.a: cannot read/],
    [`${text} /// This is @encrypted`, /User.a: cannot read/],
    [`${text} /// @encrypted(type date)`, /User.a: cannot read/],
    [`${text} /// @encrypted(subjekt: x)`, /User.a: .*no option subjekt/],
    [`${text} /// @encrypted(type: money)`, /User.a: type must be/],
    [`${text} @ignore /// @encrypted`, /belongs to no field/],
    [
      `${text} /// @encrypted(blindIndex: true, mask: maskName)`,
      /aIndex String\?.*aMasked String\?/s,
    ],
    [
      `${text} /// @encrypted(blindIndex: { unique: true })\naIndex String?`,
      /aIndex String\? @unique/,
    ],
    [`${text} /// @encrypted(subject: { prefix: team, column: teamId })`, /onDelete: Cascade/],
    [`${text} /// @encrypted(subject: { prefix: team, column: tid })`, /User.a.*tid/],
    ['a String? /// @encrypted', /User.a: .*@db.Text/],
    ['a String @unique /// @encrypted', /User.a: .*aIndex unique/],
    ['a String @default("x") /// @encrypted', /User.a: .*@default/],
    ['a String /// @encrypted(from: a)', /User.a: make it String\?/],
    ['a Int? /// @encrypted(from: a)', /User.a: .*type: number/],
    ['a String? /// @encrypted(from: b)', /User.a: from must name/],
    ['a String? /// @encrypted(from: a)', /aCipherText.*aMoved/s],
  ])
    expect(() => read(fields)).toThrow(message);
});
