export { FieldkeyError, type FieldkeyErrorCode, isFieldkeyError } from './errors';
export type { FieldPath } from './field-paths';
export { FieldkeyClient } from './fieldkey-client';
export type { JsonDocument, OpenFieldsOptions, SealFieldsOptions } from './fields';
export { maskName, maskNumber } from './mask';
export type * from './types';
