import type {
  DataSource,
  EntityManager,
  EntityTarget,
  FindOptionsWhere,
  ObjectLiteral,
} from 'typeorm';
import type { Attribution, FieldkeyClient, ShredResults } from '../client';
import {
  type BackfillReport,
  EncryptedTables,
  type EncryptFieldsOptions,
  type EraseSubjectOptions,
  type Model,
  type SubjectExport,
  type VerifyReport,
  type WalkOptions,
} from '../core';
import { Erasure } from '../core/erase';
import { searchTerm } from '../core/model/index-terms';
import { assertHooked } from './hooks/install';
import { fieldsOf, modelOf, modelsOf } from './model/entity-model';
import { attach, isAttached } from './rows/attachments';
import { connectionOf, poolOf } from './rows/connections';
import { conditionsOf } from './search';

export interface EraseOptions extends Attribution {
  /** Works inside this transaction. A rollback does not bring the keys back. */
  manager?: EntityManager;
}

type Wanted<Entity> = FindOptionsWhere<Entity> | Record<string, unknown>;

type Id = string | number | ObjectLiteral;

/** Makes an initialized data source encrypt and decrypt every `@Encrypted` property. */
export function encryptFields(
  dataSource: DataSource,
  client: FieldkeyClient,
  options?: EncryptFieldsOptions,
): EncryptedFields {
  if (!dataSource.isInitialized)
    throw new TypeError('Initialize the data source before encryptFields()');
  return new EncryptedFields(dataSource, client, options);
}

/** What can be done with the encrypted fields of one data source, besides loading and saving. */
export class EncryptedFields {
  private readonly tables: EncryptedTables;

  constructor(
    private readonly dataSource: DataSource,
    client: FieldkeyClient,
    options: EncryptFieldsOptions = {},
  ) {
    if (isAttached(dataSource))
      throw new TypeError('encryptFields() was already called for this data source');
    assertHooked(dataSource);
    dataSource.entityMetadatas.forEach(fieldsOf);
    const database = {
      get models() {
        return modelsOf(dataSource);
      },
      connection: poolOf(dataSource),
      isOpen: () => dataSource.isInitialized,
    };
    this.tables = new EncryptedTables(database, client, options);
    attach(dataSource, this.tables);
    // Callers may take it out of this object.
    this.index = this.index.bind(this);
  }

  /** Conditions for `find`. `{ email }` uses the blind index, `{ phoneLast4 }` a named one. */
  where<Entity extends ObjectLiteral>(
    entity: EntityTarget<Entity>,
    wanted: Wanted<Entity>,
  ): Promise<FindOptionsWhere<Entity>>;
  where<Entity extends ObjectLiteral>(
    entity: EntityTarget<Entity>,
    anyOf: Wanted<Entity>[],
  ): Promise<FindOptionsWhere<Entity>[]>;
  async where(entity: EntityTarget<ObjectLiteral>, wanted: object): Promise<unknown> {
    // TypeORM would take undefined for no condition, and find every row.
    if (typeof wanted !== 'object' || !wanted) throw new TypeError('where() needs conditions');
    return conditionsOf(this.tables, this.dataSource.getMetadata(entity), wanted);
  }

  /** The value to look for in `<property>Index`. */
  async index<Entity extends ObjectLiteral>(
    entity: EntityTarget<Entity>,
    property: (keyof Entity & string) | (string & {}),
    value: unknown,
  ): Promise<string> {
    for (const field of fieldsOf(this.dataSource.getMetadata(entity)))
      for (const index of field.indexes)
        if (field.column.propertyPath + index.suffix === property) {
          const cipher = this.tables.cipher.holding('connection');
          return (await cipher.hash(index, [searchTerm(field, index, value)]))[0] as string;
        }
    throw new TypeError(`${property} has no blind index`);
  }

  /**
   * Erases a person: shreds the subject, such as `patient/30`, then clears its masks, indexes and
   * old columns in every entity. The scope is added for you. Gives the number of keys.
   */
  eraseSubject(subject: string, options?: EraseOptions & EraseSubjectOptions): Promise<number>;
  /** The same for any number of people, with a result for each. */
  eraseSubject(
    subjects: readonly string[],
    options?: EraseOptions & EraseSubjectOptions,
  ): Promise<ShredResults>;
  async eraseSubject(
    subjects: string | readonly string[],
    { manager, ...options }: EraseOptions & EraseSubjectOptions = {},
  ): Promise<number | ShredResults> {
    return this.tables.eraseSubject(subjects, options, this.connectionFor(manager));
  }

  /** A person's rows from every entity with an encrypted property, decrypted, as JSON. */
  async exportSubject(
    subject: string,
    { manager, ...options }: EraseOptions = {},
  ): Promise<SubjectExport> {
    return this.tables.exportSubject(subject, options, this.connectionFor(manager));
  }

  /** Destroys the values that one row holds now, and nothing else of their subject. */
  async eraseValues(
    entity: EntityTarget<ObjectLiteral>,
    id: Id,
    options: EraseOptions = {},
  ): Promise<number> {
    const model = this.encrypted(entity);
    return this.erasure(options).ofRow(model, model.idMapOf(id ?? {}));
  }

  /** Does `eraseSubject` for each subject of this row. For a visit, that is the whole patient. */
  async erase(
    entity: EntityTarget<ObjectLiteral>,
    id: Id,
    options: EraseOptions = {},
  ): Promise<number> {
    const model = this.encrypted(entity);
    return this.erasure(options).ofRowAndItsSubjects(model, model.idMapOf(id ?? {}));
  }

  /** Encrypts, masks and indexes whatever `verify` would count. Safe beside other writers. */
  async backfill(
    entity: EntityTarget<ObjectLiteral>,
    options: WalkOptions<BackfillReport> = {},
  ): Promise<BackfillReport> {
    return this.tables.backfill(this.encrypted(entity), options);
  }

  /** Opens every value and compares it with its subject, old column, mask and indexes. Writes nothing. */
  async verify(
    entity: EntityTarget<ObjectLiteral>,
    options: WalkOptions<VerifyReport> = {},
  ): Promise<VerifyReport> {
    return this.tables.verify(this.encrypted(entity), options);
  }

  private erasure({ manager, ...options }: EraseOptions): Erasure {
    return new Erasure(this.tables, this.connectionFor(manager), options);
  }

  private connectionFor(manager?: EntityManager) {
    return manager?.queryRunner
      ? connectionOf(manager.queryRunner)
      : this.tables.database.connection;
  }

  private encrypted(entity: EntityTarget<ObjectLiteral>): Model {
    const model = modelOf(this.dataSource.getMetadata(entity));
    if (model.fields.length > 0) return model;
    throw new TypeError(`${model.name} has no @Encrypted property`);
  }
}
