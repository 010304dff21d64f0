import { installHooksIfSupported } from './hooks/install';

export type { BackfillReport, VerifyReport } from './backfill';
export { Encrypted } from './encrypted';
export { EncryptedFields, encryptFields } from './encrypted-fields';
export type { EraseOptions } from './erase';
export {
  type DamagedValue,
  DamagedValueError,
  ErasedValueError,
  UnencryptedWriteError,
} from './errors';
export type { BlindIndexOptions, EncryptedOptions, NamedIndexOptions } from './model/options';
export type { DeclaredSubject } from './model/subject';
export type { EncryptFieldsOptions } from './rows/field-cipher';
export type { WalkOptions } from './scan';

installHooksIfSupported();
