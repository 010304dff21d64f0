export type { BackfillReport, VerifyReport } from './backfill';
export { Encrypted } from './encrypted';
export { EncryptedFields, encryptFields, type EraseOptions } from './encrypted-fields';
export { ErasedValueError, UnencryptedWriteError } from './errors';
export type { BlindIndexOptions, EncryptedOptions, NamedIndexOptions } from './model/options';
export type { WalkOptions } from './scan';
