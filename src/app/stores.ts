import type { DynamicModule, Provider } from '@nestjs/common';
import { getDataSourceToken, TypeOrmModule } from '@nestjs/typeorm';
import { JournalStorage } from '../cipher/erasure/journal/journal-storage';
import { Keyring } from '../cipher/keyring/keyring';
import { KeyringModule } from '../cipher/keyring/keyring.module';
import { OperatorError } from '../common/base/errors';
import type { Settings } from '../common/config/settings';
import {
  type Database,
  KeysDatabase,
  type SchemaOptions,
  UsersDatabase,
} from '../common/database/database';
import { DatabaseError } from '../common/database/database-error';
import { databaseAt, type DatabaseLocation, describeLocation } from '../common/database/dialects';
import { migrate } from '../common/database/migrate';
import type { Logger } from '../common/observability/logger';
import { assertCopyFinished } from './copy/unfinished';
import { JOURNAL_SETTING, journalAt } from './journal';
import type { Locations } from './locations';
import { migrationsOf } from './migrations';

export type StoreName = keyof Locations;

/** The data sources `keys` and `users`, which are open and migrated before any module uses them. */
export class Stores {
  keys?: KeysDatabase;
  users?: UsersDatabase;
  journal?: JournalStorage;
  readonly appliedMigrations: string[] = [];
  private readonly openings: Promise<Database>[] = [];
  private isClosed = false;

  constructor(
    private readonly settings: Settings,
    private readonly logger: Logger,
    readonly locations: Locations,
  ) {}

  module(): DynamicModule {
    const names = (['keys', 'users'] as const).filter((name) => this.locations[name]);
    const providers: Provider[] = names.map((name) => ({
      provide: name === 'keys' ? KeysDatabase : UsersDatabase,
      useExisting: getDataSourceToken(name),
    }));
    const journal = this.locations.keys && this.settings.erasureJournal?.();
    if (journal) {
      this.journal = journalAt(journal, JOURNAL_SETTING, this.settings, this.logger);
      providers.push({ provide: JournalStorage, useValue: this.journal });
    }
    const imports = names.map((name) => this.dataSource(name));
    return { module: Stores, global: true, imports, providers, exports: providers };
  }

  /** For a start that failed. Otherwise Nest closes them. */
  async close(): Promise<void> {
    // Nest gives up at the first failure, while a database may still be opening beside it.
    this.isClosed = true;
    await Promise.allSettled(this.openings);
    for (const database of [this.keys, this.users])
      if (database?.isInitialized) await database.destroy();
    await this.journal?.close();
  }

  private dataSource(name: StoreName): DynamicModule {
    // A wrong root key stops the start before a users database is made.
    const waitsForKeyring = name === 'users' && this.locations.keys;
    return TypeOrmModule.forRootAsync({
      name,
      ...(waitsForKeyring && { imports: [KeyringModule], inject: [Keyring] }),
      useFactory: () => ({ name, autoLoadEntities: true, toRetry: () => false }),
      dataSourceFactory: (options) => {
        const opening = this.open(name, options?.entities);
        this.openings.push(opening);
        return opening;
      },
    });
  }

  private async open(name: StoreName, entities: SchemaOptions['entities']): Promise<Database> {
    if (this.isClosed) throw new Error('The start has failed already');
    const location = this.locations[name] as DatabaseLocation;
    const where = describeLocation(location);
    const schema = { entities, migrations: migrationsOf(name) };
    const database = (this[name] = databaseAt(location, this.settings.databaseTimeoutMs, schema));
    try {
      await assertCopyFinished(await database.initialize());
      this.appliedMigrations.push(...(await migrate(database)));
      for (const warning of await database.durabilityWarnings())
        this.logger.warn({ database: where }, warning);
      return database;
    } catch (error) {
      throw cannotUse(database, error);
    }
  }
}

/** Names the database in its own errors, and leaves any other as it is. */
export function cannotUse({ description }: Database, error: unknown): unknown {
  if (!(error instanceof DatabaseError)) return error;
  return new OperatorError(
    `cannot use the database ${description} (${error.code}); ${error.advice}`,
  );
}
