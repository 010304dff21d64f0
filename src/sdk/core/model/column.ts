export type Row = Record<string, unknown>;

/** A column, and where an ORM's objects keep its value. */
export interface Column {
  readonly propertyPath: string;
  readonly databaseName: string;
  readonly isNullable: boolean;
  getEntityValue(row: Row): unknown;
  setEntityValue(row: Row, value: unknown): void;
}

/** The SQL types that a driver gives back in another form than it took them. */
export type ColumnKind = 'integer' | 'uuid' | 'date' | 'json';

/** What some columns of a row hold, or are to hold. */
export type Values = Map<Column, unknown>;

export const valueOf = (row: Row, column: Column): unknown => column.getEntityValue(row);

export const isObject = (value: unknown): value is Row =>
  Object.prototype.toString.call(value) === '[object Object]';

/** Some drivers give the bytes of a text. */
export const textOf = (value: unknown): string =>
  ArrayBuffer.isView(value) ? Buffer.from(value as Uint8Array).toString() : String(value);

/** A column whose value is a property of the row itself. */
export function plainColumn(property: string, databaseName: string, isNullable: boolean): Column {
  return {
    propertyPath: property,
    databaseName,
    isNullable,
    getEntityValue: (row) => row[property],
    setEntityValue: (row, value) => void (row[property] = value),
  };
}
