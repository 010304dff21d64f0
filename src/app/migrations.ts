import { readdirSync } from 'node:fs';
import { createRequire } from 'node:module';
import { extname, join } from 'node:path';
import type { MigrationInterface } from 'typeorm';

type Migration = new () => MigrationInterface;

/** Read from the folder, since a glob would fail where the install path holds a bracket. */
export function migrationsOf(store: 'keys' | 'users' | 'journal'): Migration[] {
  const folder = join(__dirname, '..', '..', 'migrations', store);
  const load = (file: string) => createRequire(__filename)(file) as Record<string, Migration>;
  return readdirSync(folder)
    .filter((file) => extname(file) === extname(__filename) && !file.endsWith('.d.ts'))
    .sort()
    .flatMap((file) => Object.values(load(join(folder, file))));
}
