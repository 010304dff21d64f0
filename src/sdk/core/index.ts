// What an adapter builds on.

export type { Database } from './attachments';
export { EncryptedTables } from './encrypted-tables';
export { isFirstWarning, warn } from './errors';
export { chunksOf, groupBy } from './lists';
export { type Column, isObject, type Row } from './model/column';
export {
  type ColumnDescription,
  describeTable,
  type PlainModel,
  type TableDescription,
} from './model/describe';
export type { Field, FieldIndex } from './model/field';
export type { Connection, Dialect, Model } from './model/model';
export {
  type AnyOptions,
  checkFieldOptions,
  indexesOf,
  type ValueType,
  type ValueTypes,
} from './model/options';
export * from './public';
export type { Cell } from './rows/field-cipher';
export type { Change, Sealed } from './rows/plain-rows';
export type { Search } from './search';
