import type { DataSource, EntityMetadata } from 'typeorm';
import { ColumnGuard } from './column-guard';
import { declarationOf } from './declaration';
import { Field } from './field';
import { dataSourceOf } from './orm';

const known = new WeakMap<EntityMetadata, Field[]>();

/** An entity's encrypted fields. Throws for a declaration that would leak or guard nothing. */
export function fieldsOf(entity: EntityMetadata): Field[] {
  let fields = known.get(entity);
  if (!fields) known.set(entity, (fields = findFields(entity)));
  return fields;
}

/** The entities with a table and an encrypted field. */
export function encryptedEntitiesOf({ entityMetadatas }: DataSource): EntityMetadata[] {
  return entityMetadatas.filter(
    (entity) => entity.tableType !== 'view' && fieldsOf(entity).length > 0,
  );
}

function findFields(entity: EntityMetadata): Field[] {
  return entity.columns.flatMap((column) => {
    const { embeddedMetadata, propertyName } = column;
    const owners = embeddedMetadata ? [embeddedMetadata.type] : [entity.target, column.target];
    const declaration = owners.map((owner) => declarationOf(owner, propertyName)).find(Boolean);
    if (!declaration) return [];
    const field = new Field(entity, column, declaration);
    const mistake = field.isMoving ? mistakeInMove(field) : mistakeIn(field);
    if (mistake) throw new TypeError(`${field.label} ${mistake}`);
    return [field];
  });
}

function mistakeIn({ entity, column }: Field): string | undefined {
  if (!(column.transformer instanceof ColumnGuard))
    return `has both @Encrypted and a column of its own, which would store plaintext; remove that, or set from: '${column.databaseNameWithoutPrefixes}' if it holds data`;
  const uniques = [...entity.uniques, ...entity.indices.filter(({ isUnique }) => isUnique)];
  if (uniques.some(({ columns }) => columns.includes(column)))
    return `cannot be unique, since equal values have different ciphertexts; use blindIndex: { unique: true }, or name ${column.propertyName}Index in the constraint`;
  return undefined;
}

function mistakeInMove({ entity, column, options, declaration }: Field): string | undefined {
  const { databaseName, databaseNameWithoutPrefixes, givenDatabaseName, propertyName } = column;
  const named = dataSourceOf(entity).namingStrategy.columnName(propertyName, options.from, []);
  const names = [databaseName, databaseNameWithoutPrefixes, givenDatabaseName];
  if (!names.includes(options.from) && !names.includes(named))
    return `moves from ${options.from}, but its @Column is named ${databaseName}`;
  if (entity.columns.some((other) => other !== column && other.databaseName === databaseName))
    return `moves from ${databaseName}, which another property maps as well; remove that one`;
  if (column.isPrimary) return 'is part of the id, which cannot be encrypted';
  if ((options.type ?? 'string') !== 'string' && !declaration.describesOldColumn())
    return 'is no string, so it needs its old @Column for as long as from is set';
  return undefined;
}
