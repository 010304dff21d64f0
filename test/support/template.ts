import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { launch, quickStart, ROOT } from './process';
import { temporaryFolder } from './resources';

// The `migrate` command would also make keys, which every store would then share.
const MIGRATE = `
  const { migrationsOf } = require('./app/migrations');
  const { databaseAt, fileLocation } = require('./common/database/dialects');
  const { migrate } = require('./common/database/migrate');
  const database = databaseAt(fileLocation(process.argv[1]), 60_000, { migrations: migrationsOf('keys') });
  database.initialize().then(migrate).then(() => database.destroy());`;

async function makeTemplate() {
  const file = join(temporaryFolder(), 'keys.db');
  const args = [...quickStart(), '-e', MIGRATE, file];
  const cwd = join(ROOT, 'dist', 'src');
  const { status, stderr } = await launch(process.execPath, args, { cwd }).finished;
  if (status !== 0) throw new Error(`The template was not made: ${stderr}`);
  return readFileSync(file);
}

/** A SQLite key database as the shipped migrations leave it, made once for each Jest worker. */
export async function migratedTemplate() {
  return (globalThis.keptByWorker.template ??= await makeTemplate());
}
