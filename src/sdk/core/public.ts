// What every adapter's entry point exports.

export type { BackfillReport, VerifyReport } from './backfill';
export type { EraseSubjectOptions } from './erase';
export {
  type DamagedValue,
  DamagedValueError,
  ErasedValueError,
  UnencryptedWriteError,
} from './errors';
export type { SubjectExport } from './export';
export type { EncryptFieldsOptions } from './fields-options';
export type { BlindIndexOptions, FieldOptions, NamedIndexOptions } from './model/options';
export type { DeclaredSubject } from './model/subject';
export type { WalkOptions } from './scan';
