// Drafts the migration that gives a store the shape of its entities, for each database.
import { writeFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { Argument, InvalidArgumentError, program } from 'commander';
import { format, resolveConfig } from 'prettier';
import { settingsOf, silentLogger } from '../test/support/application';
import { Application } from '../src/app/application';
import { locationsOf } from '../src/app/locations';
import { drift } from '../test/support/drift';
import { Mariadb } from '../test/support/mariadb';
import { Postgres } from '../test/support/postgres';
import { ROOT } from '../test/support/process';
import { cleanUp } from '../test/support/resources';
import { Store } from '../test/support/store';

function parseName(name) {
  if (/^[a-z]+(-[a-z]+)*$/.test(name)) return name;
  throw new InvalidArgumentError('Use lower-case words and hyphens, such as client-notes.');
}

/** What a throwaway store lacks once every shipped migration has run. */
async function missingStatements(side, storeOptions) {
  const settings = settingsOf(await Store.create(storeOptions));
  const app = await Application.open(settings, silentLogger, locationsOf(settings));
  return drift(app.stores[side]).finally(() => app.close());
}

function sourceOf(className, statements) {
  return `import type { MigrationInterface, QueryRunner } from 'typeorm';

    const STATEMENTS: Record<string, string[]> = ${JSON.stringify(statements)};

    export class ${className} implements MigrationInterface {
      async up(runner: QueryRunner): Promise<void> {
        const statements = STATEMENTS[runner.dataSource.options.type] as string[];
        for (const statement of statements) await runner.query(statement);
      }

      down(): Promise<void> {
        return Promise.reject(new Error('Restore a backup to undo this migration'));
      }
    }`;
}

async function draft(side, name) {
  const sqlite = await missingStatements(side, { dialect: 'sqlite' });
  const { port } = await Mariadb.create();
  const mysql = await missingStatements(side, { dialect: 'mysql', port });
  const server = await Postgres.create();
  const postgres = await missingStatements(side, { dialect: 'postgres', port: server.port });
  // By TypeORM's names for the databases.
  const statements = { mysql, postgres, 'better-sqlite3': sqlite };
  if (Object.values(statements).flat().length === 0)
    throw new Error(`The migrations already give ${side} the shape of its entities`);
  const time = Date.now();
  const words = `${side}-${name}`.replace(/(?:^|-)(.)/g, (_, letter) => letter.toUpperCase());
  const filepath = join(ROOT, 'migrations', side, `${time}-${name}.ts`);
  const style = { ...(await resolveConfig(filepath)), filepath };
  writeFileSync(filepath, await format(sourceOf(words + time, statements), style));
  console.log(`Wrote ${relative(ROOT, filepath)}. Read it: a renamed column comes out as dropped.`);
}

program
  .addArgument(new Argument('<store>').choices(['keys', 'users']))
  .argument('<name>', 'such as client-notes', parseName)
  .action(draft)
  .parseAsync()
  .catch((error) => {
    console.error(error.message);
    process.exitCode = 1;
  })
  .finally(cleanUp);
