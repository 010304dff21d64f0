import type {
  DataSource,
  EntityMetadata,
  EntityTarget,
  FindOptionsWhere,
  ObjectLiteral,
} from 'typeorm';
import type { FieldkeyClient } from '../client';
import { backfill, type BackfillReport, verify, type VerifyReport } from './backfill';
import { type EraseOptions, Erasure } from './erase';
import { assertHooked } from './hooks/install';
import { fieldsOf } from './model/fields-of';
import { attach, isAttached } from './rows/attachments';
import {
  checkFieldsOptions,
  type EncryptFieldsOptions,
  FieldCipher,
  searchTerm,
} from './rows/field-cipher';
import { conditionsOf } from './search';
import { warnOfSharedSubjects } from './shared-subjects';
import type { WalkOptions } from './scan';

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
  private readonly cipher: FieldCipher;
  /** A search may be prepared inside a transaction that we cannot see. */
  private readonly searching: FieldCipher;

  constructor(
    private readonly dataSource: DataSource,
    client: FieldkeyClient,
    options: EncryptFieldsOptions = {},
  ) {
    if (isAttached(dataSource))
      throw new TypeError('encryptFields() was already called for this data source');
    assertHooked(dataSource);
    dataSource.entityMetadatas.forEach(fieldsOf);
    this.cipher = new FieldCipher(client, checkFieldsOptions(options));
    this.searching = this.cipher.holding('connection');
    attach(dataSource, this.cipher);
    warnOfSharedSubjects({ dataSource, cipher: this.cipher });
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
    return conditionsOf(this.searching, this.dataSource.getMetadata(entity), wanted);
  }

  /** The value to look for in `<property>Index`. */
  async index<Entity extends ObjectLiteral>(
    entity: EntityTarget<Entity>,
    property: (keyof Entity & string) | (string & {}),
    value: unknown,
  ): Promise<string> {
    for (const field of fieldsOf(this.dataSource.getMetadata(entity)))
      for (const index of field.indexes)
        if (field.column.propertyPath + index.suffix === property)
          return (await this.searching.hash(index, [searchTerm(field, index, value)]))[0] as string;
    throw new TypeError(`${property} has no blind index`);
  }

  /**
   * Erases a person: shreds the subject, such as `patient/30`, then clears its masks, indexes and
   * old columns in every entity. The scope is added for you. Gives the number of keys.
   */
  async eraseSubject(subject: string, options: EraseOptions = {}): Promise<number> {
    // What `patient/${id}` gives for a missing id would erase nobody, and look like success.
    if (typeof subject !== 'string' || /(^|\/undefined)$/.test(subject))
      throw new TypeError('eraseSubject() needs a whole subject, such as patient/30');
    return this.erasure(options).ofSubject(subject);
  }

  /** Destroys the values that one row holds now, and nothing else of their subject. */
  async eraseValues(
    entity: EntityTarget<ObjectLiteral>,
    id: Id,
    options: EraseOptions = {},
  ): Promise<number> {
    const metadata = this.encrypted(entity);
    return this.erasure(options).ofRow(metadata, metadata.ensureEntityIdMap(id ?? {}));
  }

  /** Does `eraseSubject` for each subject of this row. For a visit, that is the whole patient. */
  async erase(
    entity: EntityTarget<ObjectLiteral>,
    id: Id,
    options: EraseOptions = {},
  ): Promise<number> {
    const metadata = this.encrypted(entity);
    return this.erasure(options).ofRowAndItsSubjects(
      metadata,
      metadata.ensureEntityIdMap(id ?? {}),
    );
  }

  /** Encrypts, masks and indexes whatever `verify` would count. Safe beside other writers. */
  async backfill(
    entity: EntityTarget<ObjectLiteral>,
    options: WalkOptions<BackfillReport> = {},
  ): Promise<BackfillReport> {
    return backfill(this.cipher, this.encrypted(entity), options);
  }

  /** Opens every value and compares it with its subject, old column, mask and indexes. Writes nothing. */
  async verify(
    entity: EntityTarget<ObjectLiteral>,
    options: WalkOptions<VerifyReport> = {},
  ): Promise<VerifyReport> {
    return verify(this.cipher, this.encrypted(entity), options);
  }

  private erasure(options: EraseOptions): Erasure {
    return new Erasure({ dataSource: this.dataSource, cipher: this.cipher }, options);
  }

  private encrypted(entity: EntityTarget<ObjectLiteral>): EntityMetadata {
    const metadata = this.dataSource.getMetadata(entity);
    if (fieldsOf(metadata).length > 0) return metadata;
    throw new TypeError(`${metadata.name} has no @Encrypted property`);
  }
}
