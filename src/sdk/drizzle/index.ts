export * from '../core/public';
export { byIndex, encrypted, type EncryptedColumn } from './column';
export { type DrizzleOptions, type EncryptedFields, encryptFields } from './encrypt-fields';
