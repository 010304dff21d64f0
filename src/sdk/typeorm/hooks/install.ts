import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { DataSource, InsertQueryBuilder, QueryBuilder, SelectQueryBuilder } from 'typeorm';
import { SubjectDatabaseEntityLoader } from 'typeorm/persistence/SubjectDatabaseEntityLoader';
import { SubjectExecutor } from 'typeorm/persistence/SubjectExecutor';
import { RdbmsSchemaBuilder } from 'typeorm/schema-builder/RdbmsSchemaBuilder';
import { Broadcaster } from 'typeorm/subscriber/Broadcaster';
import { around } from './around';
import { insertThroughBuilder } from './inserting';
import { decryptBeforeHooks, selectCipherColumns } from './loading';
import { checkQuery, labelOwnCondition, refuseRawRows } from './query-guard';
import { insertSubjects, loadStoredRows, updateSubjects } from './saving';
import { guardSchema } from './schema-guard';

const BY_FOLDER = {
  'data-source': { DataSource },
  'query-builder': { QueryBuilder, SelectQueryBuilder, InsertQueryBuilder },
  persistence: { SubjectExecutor, SubjectDatabaseEntityLoader },
  'schema-builder': { RdbmsSchemaBuilder },
  subscriber: { Broadcaster },
};

type Folders = typeof BY_FOLDER;
type ClassName = { [Folder in keyof Folders]: keyof Folders[Folder] }[keyof Folders];

interface Copy {
  classes: Record<ClassName, { prototype: object }>;
  /** Unknown in a bundle. */
  version?: string;
}

const LANDMARK = join('persistence', 'SubjectExecutor.js');

const OLDEST_0_3 = 20;
const hooked = new WeakSet<object>();

function isSupported({ version }: Copy): boolean {
  if (version === undefined) return true;
  const [, patch] = /^0\.3\.(\d+)$/.exec(version) ?? [];
  return Number(patch) >= OLDEST_0_3 || /^1\.1\.\d+$/.test(version);
}

/**
 * Every place where we step into TypeORM. A subscriber cannot do this work: it runs beside other
 * hooks rather than after them, and sees neither a query's conditions nor a schema change.
 * Entities without an encrypted field pass through untouched.
 */
export function installHooks(): void {
  for (const copy of loadedCopies()) {
    const { classes } = copy;
    if (!isSupported(copy) && classes.DataSource === DataSource) refuse(copy);
    if (!isSupported(copy) || hooked.has(classes.DataSource)) continue;
    around(classes.Broadcaster, 'broadcast', decryptBeforeHooks);
    around(classes.SelectQueryBuilder, 'executeEntitiesAndRawResults', selectCipherColumns);
    around(classes.SelectQueryBuilder, 'getRawMany', refuseRawRows);
    around(classes.SelectQueryBuilder, 'stream', refuseRawRows);
    around(classes.SubjectDatabaseEntityLoader, 'load', loadStoredRows);
    around(classes.SubjectExecutor, 'executeInsertOperations', insertSubjects);
    around(classes.SubjectExecutor, 'executeUpdateOperations', updateSubjects);
    around(classes.InsertQueryBuilder, 'execute', insertThroughBuilder);
    around(classes.QueryBuilder, 'replacePropertyNamesForTheWholeQuery', checkQuery);
    around(classes.QueryBuilder, 'getWherePredicateCondition', labelOwnCondition);
    around(classes.RdbmsSchemaBuilder, 'executeSchemaSyncOperationsInProperOrder', guardSchema);
    hooked.add(classes.DataSource);
  }
}

/** For a program whose last `@Encrypted` was removed: its schema changes need guarding too. */
export function installHooksIfSupported(): void {
  if (loadedCopies().every(isSupported)) installHooks();
}

export function assertHooked(dataSource: DataSource): void {
  installHooks();
  const copy = loadedCopies().find(({ classes }) =>
    Object.prototype.isPrototypeOf.call(classes.DataSource?.prototype ?? {}, dataSource),
  );
  if (!copy || !isSupported(copy)) refuse(copy);
}

function refuse(copy?: Copy): never {
  throw new TypeError(
    `TypeORM ${copy?.version ?? 'of this data source'} is not supported; use 1.1, or 0.3.${OLDEST_0_3} or a later 0.3`,
  );
}

/** The TypeORM that we import, and any other that is loaded: `fieldkey` brings one of its own. */
function loadedCopies(): Copy[] {
  const cache = (require.cache as typeof require.cache | undefined) ?? {};
  const found = Object.keys(cache)
    .filter((file) => file.endsWith(LANDMARK))
    .map((file) => dirname(dirname(file)))
    .map((root) => ({
      version: versionAt(root),
      classes: classesFrom(
        (folder, name) => cache[join(root, folder, `${name}.js`)]?.exports as object,
      ),
    }));
  const imported = { classes: classesFrom((folder) => BY_FOLDER[folder]) };
  const isFound = found.some(({ classes }) => classes.DataSource === DataSource);
  return isFound ? found : [...found, imported];
}

function classesFrom(load: (folder: keyof Folders, name: string) => object | undefined) {
  const entries = Object.entries(BY_FOLDER).flatMap(([folder, classes]) =>
    Object.keys(classes).map((name) => [
      name,
      Reflect.get(load(folder as keyof Folders, name) ?? {}, name) as unknown,
    ]),
  );
  return Object.fromEntries(entries) as Copy['classes'];
}

function versionAt(root: string): string | undefined {
  try {
    const { version } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8')) as Copy;
    return version;
  } catch {
    return undefined;
  }
}
