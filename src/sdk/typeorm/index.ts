import { installHooksIfSupported } from './hooks/install';

export * from '../core/public';
export { Encrypted } from './encrypted';
export { EncryptedFields, encryptFields, type EraseOptions } from './encrypted-fields';
export type { EncryptedOptions } from './model/declaration';

installHooksIfSupported();
