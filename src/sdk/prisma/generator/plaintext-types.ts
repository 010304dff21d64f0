import { spawnSync } from 'node:child_process';
import { cpSync, mkdtempSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import type { ValueType } from '../../core';
import type { ModelSchema, Schema } from '../schema';
import { hiddenFieldsOf, uniqueKeysOf } from '../schema';
import type { GeneratorBlock, GeneratorOptions } from './protocol';

// A sealed column is a String, and an extension cannot change the types of a query's arguments. So
// Prisma generates a second client, from the schema as the application sees it, and the types of
// that one replace those of the real one.

const PRISMA_TYPES: Record<ValueType, string> = {
  string: 'String',
  number: 'Float',
  boolean: 'Boolean',
  date: 'DateTime',
  day: 'String',
  json: 'Json',
  bytes: 'Bytes',
};

const GENERATOR_BLOCKS = /^\s*generator\s+\w+\s*\{[^]*?^\s*\}/gm;
const KEYS_AND_INDEXES = /^[ \t]*@@(index|unique)\((?:[^()]|\((?:[^()]|\([^()]*\))*\))*\)/gm;

export function clientsOf({ generator, otherGenerators, datamodel }: GeneratorOptions) {
  const clients = otherGenerators.filter((g) => /^prisma-client(-js)?$/.test(g.provider.value));
  const placeOf = ({ name }: GeneratorBlock) =>
    datamodel.search(new RegExp(String.raw`^\s*generator\s+${name}\s*\{`, 'm'));
  if (clients.length === 0 || clients.some((client) => placeOf(client) > placeOf(generator)))
    throw new Error(`Put "generator ${generator.name}" after the generator of Prisma Client`);
  return clients;
}

export function retypeClient(client: GeneratorBlock, options: GeneratorOptions, schema: Schema) {
  const isTypeScript = client.provider.value === 'prisma-client';
  const output =
    isTypeScript || client.isCustomOutput
      ? client.output.value
      : join(realpathSync(client.output.value), '../../.prisma/client');
  // Beside the real client, so that Prisma infers the same module format for it.
  const folder = mkdtempSync(join(dirname(output), '.fieldkey-'));
  try {
    const settings = {
      ...client.config,
      provider: client.provider.value,
      previewFeatures: client.previewFeatures,
      output: 'client',
    };
    const block = Object.entries(settings).map(([key, v]) => `${key} = ${JSON.stringify(v)}\n`);
    const text = `generator client {\n${block.join('')}}\n${plaintextSchema(options.datamodel, schema)}`;
    writeFileSync(join(folder, 'schema.prisma'), text);
    runPrisma(folder);
    if (isTypeScript) {
      // This file holds the schema that queries run on.
      const filter = (path: string) => !/internal[\\/]class\.[cm]?ts$/.test(path);
      cpSync(join(folder, 'client'), output, { recursive: true, filter });
    } else cpSync(join(folder, 'client/index.d.ts'), join(output, 'index.d.ts'));
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

function runPrisma(cwd: string): void {
  const program = require.resolve('prisma/build/index.js', { paths: [cwd, process.cwd()] });
  const { status, stderr } = spawnSync(
    process.execPath,
    [program, 'generate', '--schema', 'schema.prisma', '--no-hints'],
    { cwd, encoding: 'utf8', env: { ...process.env, CHECKPOINT_DISABLE: '1' } },
  );
  if (status !== 0) throw new Error(`Prisma could not generate the plaintext types:\n${stderr}`);
}

function plaintextSchema(text: string, schema: Schema): string {
  return text
    .replace(GENERATOR_BLOCKS, '')
    .replace(/(?<=^[ \t]*model\s+(\w+)\s*\{.*$)[^]*?(?=^[ \t]*\})/gm, (body, name: string) => {
      const model = schema.models[name];
      return model ? plaintextModel(body, model, schema) : body;
    });
}

/** Gives encrypted fields their plaintext type and the unique keys of their blind indexes. */
function plaintextModel(body: string, model: ModelSchema, { dialect }: Schema): string {
  const hidden = hiddenFieldsOf(model);
  const isChanged = (name: string) => hidden.includes(name) || !!model.scalars[name]?.encrypted;
  const keys = Object.entries(uniqueKeysOf(model))
    .filter(([, { fields }]) => fields.some(isChanged))
    // Not every database allows JSON in a key.
    .filter(([, { fields }]) => fields.every((f) => model.scalars[f]?.encrypted?.type !== 'json'))
    .map(([name, { fields }]) =>
      fields.length > 1
        ? `@@unique([${fields.join()}], name: "${name}", map: "${model.table}_${name}")\n`
        : `@@unique([${name}])\n`,
    );
  const fields = body
    .replace(KEYS_AND_INDEXES, (attribute) => {
      const names = /\[[^]*?\]|\(\w+\)/.exec(attribute)?.[0].match(/\w+/g);
      return names?.some(isChanged) ? '' : attribute;
    })
    .replace(/^[ \t]*(\w+)[ \t]+\w+(\??).*/gm, (line, name: string, optional: string) => {
      if (hidden.includes(name)) return '';
      const { encrypted, default: fallback } = model.scalars[name] ?? {};
      if (!encrypted) return line;
      const type = PRISMA_TYPES[encrypted.type ?? 'string'];
      // MySQL allows a key only on bytes of a limited length.
      const limit = type === 'Bytes' && dialect === 'mysql' ? ' @db.VarBinary(255)' : '';
      return `${name} ${type}${optional}${limit}${fallback === undefined ? '' : ' @default(dbgenerated())'}`;
    });
  return fields + keys.join('');
}
