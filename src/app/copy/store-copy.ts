import { existsSync } from 'node:fs';
import { OperatorError } from '../../common/base/errors';
import type { Progress } from '../../common/base/progress';
import { SECOND } from '../../common/base/time';
import type { Settings } from '../../common/config/settings';
import type { Database, SchemaOptions } from '../../common/database/database';
import {
  databaseAt,
  type DatabaseLocation,
  describeLocation,
} from '../../common/database/dialects';
import { migrate } from '../../common/database/migrate';
import { migrationsOf } from '../migrations';
import { cannotUse, type StoreName } from '../stores';
import { assertStopped, withDatabase } from './in-use';
import { copyRows, type Digest, digestOf } from './rows';
import { type Table, tablesOf } from './table';
import { UNFINISHED_TABLE } from './unfinished';

export interface Route {
  store: StoreName;
  from: DatabaseLocation;
  to: DatabaseLocation;
}

export interface Copied {
  store: StoreName;
  from: string;
  to: string;
  /** The number of rows in each. */
  tables: Record<string, number>;
  warnings: string[];
}

/** Each database makes these for itself. */
const BOOKKEEPING = ['migrations', 'migration_lock'];
/** A page is more work than a request, and nobody waits for it. */
const MIN_TIMEOUT_MS = 30 * SECOND;

/** Throws unless each source is a store that nobody uses, and each target may be filled. */
export async function assertCopyable(routes: Route[], settings: Settings): Promise<void> {
  for (const { store, from } of routes) {
    // Opening it as a store would make one.
    if (!(await tablesAt(from, settings)).includes('migrations'))
      throw new OperatorError(`there is no ${store} store in ${describeLocation(from)} to copy`);
    await assertStopped(from, settings);
  }
  await occupiedTargets(routes, settings);
}

/**
 * Throws for a target that is neither empty nor unfinished, unless the other one is unfinished. A run
 * may have been cut short between finishing the two.
 */
async function occupiedTargets(routes: Route[], settings: Settings): Promise<Route[]> {
  const occupied: Route[] = [];
  let isContinued = false;
  for (const route of routes) {
    const tables = await tablesAt(route.to, settings);
    if (tables.includes(UNFINISHED_TABLE)) {
      // Another copy may be filling it.
      await assertStopped(route.to, settings);
      isContinued = true;
    } else if (tables.length > 0) occupied.push(route);
  }
  if (occupied[0] && !isContinued) throw notEmpty(occupied[0]);
  return occupied;
}

async function tablesAt(location: DatabaseLocation, settings: Settings): Promise<string[]> {
  if (location.file && !existsSync(location.file)) return [];
  return withDatabase(location, settings, (database) => database.listTables());
}

function notEmpty({ store, to }: Route): OperatorError {
  return new OperatorError(
    `${describeLocation(to)} is not empty; give --${store}-to a database with no tables`,
  );
}

/**
 * Copies stores whose schema is up to date. The targets are marked as unfinished until all have been
 * checked. An unfinished one is emptied and filled again, as its source may have changed since.
 */
export async function copyStores(
  routes: (Route & Pick<SchemaOptions, 'entities'>)[],
  settings: Settings,
  progress: Progress,
): Promise<Copied[]> {
  const copies: StoreCopy[] = [];
  try {
    const occupied = await occupiedTargets(routes, settings);
    for (const route of routes) copies.push(new StoreCopy(route, settings));
    for (const copy of copies) await copy.open();
    const due = copies.filter(({ route }) => !occupied.includes(route));
    for (const copy of copies)
      if (!due.includes(copy) && !(await copy.isDone())) throw notEmpty(copy.route);
    for (const copy of due) await copy.mark();
    for (const copy of due) await copy.prepare(progress);
    for (const copy of due) await copy.fill(progress);
    for (const copy of due) await copy.checkTarget(progress);
    for (const copy of due) await copy.checkSource(progress);
    // The keys last: each run adds to their trail, so `isDone` could never hold for them.
    for (const copy of due.toReversed()) await copy.finish();
    return copies.map((copy) => copy.report());
  } finally {
    for (const { source, target } of copies) await Promise.all([close(source), close(target)]);
  }
}

class StoreCopy {
  readonly source: Database;
  readonly target: Database;
  private tables: Table[] = [];
  /** Of the source's rows, as they were copied. */
  private readonly digests = new Map<Table, Digest>();
  private readonly warnings: string[] = [];

  constructor(
    readonly route: Route & Pick<SchemaOptions, 'entities'>,
    private readonly settings: Settings,
  ) {
    const timeoutMs = Math.max(settings.databaseTimeoutMs, MIN_TIMEOUT_MS);
    const schema = { entities: route.entities, migrations: migrationsOf(route.store) };
    this.source = databaseAt(route.from, timeoutMs, schema);
    this.target = databaseAt(route.to, timeoutMs, schema);
  }

  async open(): Promise<void> {
    const { source, target } = this;
    this.tables = tablesOf(await source.initialize());
    const known = [...BOOKKEEPING, ...this.tables.map(({ name }) => name)];
    for (const name of await source.listTables())
      if (!known.includes(name))
        this.warnings.push(`the table ${name} is not fieldkey's, and was not copied`);
    await this.onTarget(() => target.initialize());
  }

  /** Whether the target holds just what the source does. */
  async isDone(): Promise<boolean> {
    const present = await this.target.listTables();
    for (const table of this.tables) {
      if (!present.includes(table.name)) return false;
      const digest = await digestOf(table, this.source);
      if (!digest.equals(await digestOf(table, this.target))) return false;
      this.digests.set(table, digest);
    }
    return true;
  }

  async mark(): Promise<void> {
    const sql = `CREATE TABLE IF NOT EXISTS ${UNFINISHED_TABLE} (id INT PRIMARY KEY)`;
    await this.onTarget(() => this.target.query(sql));
  }

  async prepare(progress: Progress): Promise<void> {
    const { source, target } = this;
    await this.onTarget(async () => {
      await migrate(target);
      for (const warning of await target.durabilityWarnings())
        this.warnings.push(`${target.description}: ${warning}`);
      // Even a new target has rows: those that its migrations made.
      for (const table of this.tables.toReversed()) await table.clear(target);
    });
    let rows = 0;
    for (const table of this.tables) rows += await table.count(source);
    // Each row is copied, read back, and read again in the source.
    progress.expect(3 * rows);
  }

  async fill(progress: Progress): Promise<void> {
    for (const table of this.tables)
      this.digests.set(table, await copyRows(table, this.source, this.target, progress));
  }

  async checkTarget(progress: Progress): Promise<void> {
    const table = await this.firstThatDiffers(this.target, progress);
    if (table)
      throw new OperatorError(
        `the table ${table.name} in ${this.target.description} differs from what was copied to it; check that nothing else writes there, and run this again`,
      );
  }

  async checkSource(progress: Progress): Promise<void> {
    const table = await this.firstThatDiffers(this.source, progress);
    if (table)
      throw new OperatorError(
        `${this.source.description} is still being written: its table ${table.name} changed during the copy; stop every instance and command, and run this again`,
      );
    await this.source.destroy();
    // A service that was started meanwhile may not have written yet.
    await assertStopped(this.route.from, this.settings);
  }

  async finish(): Promise<void> {
    await this.target.scrub();
    await this.target.query(`DROP TABLE ${UNFINISHED_TABLE}`);
  }

  report(): Copied {
    const counts = [...this.digests].map(([{ name }, { rows }]) => [name, rows] as const);
    return {
      store: this.route.store,
      from: this.source.description,
      to: this.target.description,
      tables: Object.fromEntries(counts),
      warnings: this.warnings,
    };
  }

  private async firstThatDiffers(database: Database, progress: Progress) {
    for (const [table, digest] of this.digests)
      if (!digest.equals(await digestOf(table, database, progress))) return table;
    return undefined;
  }

  private onTarget<Result>(work: () => Promise<Result>): Promise<Result> {
    return work().catch((error: unknown) => {
      throw cannotUse(this.target, error);
    });
  }
}

async function close(database: Database): Promise<void> {
  if (database.isInitialized) await database.destroy();
}
