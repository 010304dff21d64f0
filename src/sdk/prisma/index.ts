export * from '../core/public';
export { encryptFields, type PrismaExtension, type PrismaOptions } from './extension';
