export {
  encryptedFieldsToken,
  type FieldkeyDataSource,
  FieldkeyModule,
  type FieldkeyModuleAsyncOptions,
  type FieldkeyModuleOptions,
  InjectEncryptedFields,
} from './fieldkey.module';
