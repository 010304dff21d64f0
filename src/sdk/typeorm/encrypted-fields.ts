import type {
  DataSource,
  EntityManager,
  EntityMetadata,
  EntityTarget,
  FindOptionsWhere,
  ObjectLiteral,
} from 'typeorm';
import type { Attribution, FieldkeyClient } from '../client';
import { backfill, type BackfillReport, verify, type VerifyReport } from './backfill';
import { eraseRow } from './erase';
import { assertHooked } from './hooks/install';
import { fieldsOf } from './model/fields-of';
import { attach, isAttached } from './rows/attachments';
import { type FieldCipher, searchTerm } from './rows/field-cipher';
import { withRunner } from './rows/own-runner';
import { conditionsOf } from './search';
import type { WalkOptions } from './scan';

type Wanted<Entity> = FindOptionsWhere<Entity> | Record<string, unknown>;

export interface EraseOptions extends Attribution {
  /** Clears the row inside this transaction. A rollback does not bring the keys back. */
  manager?: EntityManager;
}

/** Makes an initialized data source encrypt and decrypt every `@Encrypted` property. */
export function encryptFields(dataSource: DataSource, client: FieldkeyClient): EncryptedFields {
  if (!dataSource.isInitialized)
    throw new TypeError('Initialize the data source before encryptFields()');
  return new EncryptedFields(dataSource, client);
}

/** What can be done with the encrypted fields of one data source, besides loading and saving. */
export class EncryptedFields {
  private readonly cipher: FieldCipher;

  constructor(
    private readonly dataSource: DataSource,
    client: FieldkeyClient,
  ) {
    if (isAttached(dataSource))
      throw new TypeError('encryptFields() was already called for this data source');
    assertHooked(dataSource);
    dataSource.entityMetadatas.forEach(fieldsOf);
    this.cipher = attach(dataSource, client);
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
    return conditionsOf(this.cipher, this.dataSource.getMetadata(entity), wanted);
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
          return (await this.cipher.hash(index, [searchTerm(field, index, value)]))[0] as string;
    throw new TypeError(`${property} has no blind index`);
  }

  /** Shreds the row's subjects and clears what it holds in the clear. Gives the number of keys. */
  async erase(
    entity: EntityTarget<ObjectLiteral>,
    id: string | number | ObjectLiteral,
    { manager, actor, reason }: EraseOptions = {},
  ): Promise<number> {
    const metadata = this.encrypted(entity);
    const idMap = metadata.ensureEntityIdMap(id ?? {});
    return withRunner(metadata, manager?.queryRunner, (runner) =>
      eraseRow(runner, this.cipher, metadata, idMap, { actor, reason }),
    );
  }

  /** Encrypts, masks and indexes whatever `verify` would count. Safe beside other writers. */
  async backfill(
    entity: EntityTarget<ObjectLiteral>,
    options: WalkOptions<BackfillReport> = {},
  ): Promise<BackfillReport> {
    return backfill(this.cipher, this.encrypted(entity), options);
  }

  /** Opens every value and compares it with its old column, mask and indexes. Writes nothing. */
  async verify(
    entity: EntityTarget<ObjectLiteral>,
    options: WalkOptions<VerifyReport> = {},
  ): Promise<VerifyReport> {
    return verify(this.cipher, this.encrypted(entity), options);
  }

  private encrypted(entity: EntityTarget<ObjectLiteral>): EntityMetadata {
    const metadata = this.dataSource.getMetadata(entity);
    if (fieldsOf(metadata).length > 0) return metadata;
    throw new TypeError(`${metadata.name} has no @Encrypted property`);
  }
}
