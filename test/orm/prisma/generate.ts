import { createHash, randomUUID } from 'node:crypto';
import {
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { launch, ROOT } from '../../support/process';
import { onCleanUp } from '../../support/resources';
import { FOLDER } from './install';

const MODULES = join(FOLDER, 'node_modules');
const ADAPTER = join(ROOT, 'dist/src/sdk/prisma');
/** No update check, and no download of the schema engine, which only migrations need. */
export const OFFLINE = { CHECKPOINT_DISABLE: '1', PRISMA_SCHEMA_ENGINE_BINARY: process.execPath };

export const schemaText = (dialect, models, provider = 'prisma-client-js') => `
  generator client {
    provider = "${provider}"
    output   = "client"
  }
  generator fieldkey {
    provider = "node ${ADAPTER}/generator/main.js"
  }
  datasource db {
    provider = "${dialect === 'postgres' ? 'postgresql' : dialect}"
  }
  ${dialect === 'sqlite' ? models.replace(/@db\.\w+/g, '') : models}`;

/** Runs `prisma generate` in a new folder, from which Prisma's packages resolve. */
export async function generate(text) {
  const folder = join(MODULES, '.generated', randomUUID());
  mkdirSync(folder, { recursive: true });
  onCleanUp(() => rmSync(folder, { recursive: true, force: true }));
  writeFileSync(join(folder, 'schema.prisma'), text);
  const args = [join(MODULES, 'prisma/build/index.js'), 'generate'];
  const { status, stderr } = await launch('node', args, { cwd: folder, env: OFFLINE }).finished;
  if (status !== 0) throw new Error(stderr);
  return folder;
}

/** The generated modules for these models. They are kept until the generator changes. */
export async function modulesFor(dialect, models) {
  const text = schemaText(dialect, models);
  const hash = createHash('sha256').update(text);
  for (const name of [...readdirSync(join(ADAPTER, 'generator')), '../schema.js'])
    hash.update(readFileSync(join(ADAPTER, 'generator', name)));
  const folder = join(MODULES, '.generated', hash.digest('hex'));
  if (!existsSync(folder)) {
    const fresh = await generate(text);
    if (!existsSync(folder)) renameSync(fresh, folder);
  }
  return { ...load(join(folder, 'client')), ...load(join(folder, 'fieldkey')) };
}

export const load = createRequire(join(FOLDER, 'package.json'));

/** `location` has the options of a TypeORM data source. */
export function adapterFor(dialect, { host, port, username: user, database }, options) {
  const server = { host, port, user, database };
  if (dialect === 'postgres') return new (load('@prisma/adapter-pg').PrismaPg)(server, options);
  if (dialect === 'mysql') return new (load('@prisma/adapter-mariadb').PrismaMariaDb)(server);
  return new (load('@prisma/adapter-better-sqlite3').PrismaBetterSqlite3)({ url: database });
}
