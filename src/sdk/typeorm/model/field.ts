import type { EntityMetadata } from 'typeorm';
import { dayCodec } from '../../core/model/codecs';
import { plainColumn } from '../../core/model/column';
import { Field as CoreField, type FieldIndex, type Layout } from '../../core/model/field';
import type { Model } from '../../core/model/model';
import { type Declaration, declarationOf } from './declaration';
import { type Column, dataSourceOf, isSqlDate, type Row, valueOf } from './orm';

/** An encrypted property of an entity. */
export class Field extends CoreField {
  declare readonly options: Declaration['options'];
  declare readonly column: Column;
  declare readonly cipherText: Column;
  declare readonly cipherId?: Column;
  declare readonly moved?: Column;
  declare readonly mask?: Column;
  declare readonly indexes: (FieldIndex & { column: Column })[];
  declare readonly derived: Column[];
  declare readonly columns: Column[];
  declare readonly needed: Column[];
  declare readonly subjectColumns: Column[];
  override readonly formerId?: CoreField['formerId'];

  constructor(
    model: Model,
    readonly entity: EntityMetadata,
    column: Column,
    readonly declaration: Declaration,
  ) {
    super(model, declaration.options, layoutOf(entity, column, declaration));
    if (!this.isSealed) return;
    const { name = column.propertyName } = declaration.options;
    const property = `${column.propertyName}CipherId`;
    const databaseName = columnNameOf(entity, column, property, `${name}_cipher_id`);
    this.formerId = plainColumn(`${column.propertyPath}CipherId`, databaseName, true);
  }

  protected override refuseWithout(): never {
    throw new TypeError(
      `${this.label} shares its column with a class that encrypts it differently; declare it once, in the class that both extend`,
    );
  }

  /** In a table of several classes, a row's own class may declare this property differently. */
  override isDeclaredFor(row: Row): boolean {
    const { discriminatorColumn, tablePath } = this.entity;
    if (!discriminatorColumn || this.column.embeddedMetadata) return true;
    const kind = valueOf(row, discriminatorColumn);
    const actual = dataSourceOf(this.entity).entityMetadatas.find(
      (other) => other.tablePath === tablePath && other.discriminatorValue === kind,
    );
    return !actual || declarationOf(actual.target, this.column.propertyName) === this.declaration;
  }
}

function layoutOf(entity: EntityMetadata, column: Column, { options }: Declaration): Layout {
  const { type = 'string', name = column.propertyName, from, sealed = false } = options;
  const path = column.embeddedMetadata?.parentPropertyNames ?? [];
  const holdsDays = ['date', 'day'].includes(type) && isSqlDate(column) && !column.transformer;
  return {
    own: column,
    old: from === undefined ? undefined : column,
    isSealed: sealed,
    name: options.column === undefined ? [...path, name].join('.') : undefined,
    plainName: columnNameOf(entity, column, column.propertyName, options.name),
    prefixOf: (table) => withoutPrefix(entity, table),
    codec: holdsDays ? dayCodec((column as { utc?: boolean }).utc) : undefined,
  };
}

/** What TypeORM would call the column of a property beside this one. */
function columnNameOf(entity: EntityMetadata, beside: Column, property: string, name?: string) {
  const prefixes = beside.embeddedMetadata?.parentPrefixes ?? [];
  return dataSourceOf(entity).namingStrategy.columnName(property, name, prefixes);
}

function withoutPrefix(entity: EntityMetadata, table: string): string {
  if (table === entity.tableName) return entity.tableNameWithoutPrefix;
  const { entityPrefix = '' } = dataSourceOf(entity).options;
  return table.startsWith(entityPrefix) ? table.slice(entityPrefix.length) : table;
}
