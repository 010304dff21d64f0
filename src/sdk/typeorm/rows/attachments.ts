import type { DataSource } from 'typeorm';
import type { EncryptedTables } from '../../core';
import type { FieldCipher } from '../../core/rows/field-cipher';

const attached = new WeakMap<DataSource, EncryptedTables>();
const expected = new Map<string, Promise<FieldCipher>>();

export const isAttached = (dataSource: DataSource): boolean => attached.has(dataSource);

export function attach(dataSource: DataSource, tables: EncryptedTables): void {
  attached.set(dataSource, tables);
}

/**
 * Makes the data source of this name wait for a cipher, until the returned function is called.
 * Nest starts providers side by side, so one of them may query before ours has run.
 */
export function expectCipher(name: string, cipher: Promise<FieldCipher>): () => void {
  expected.set(name, cipher);
  return () => expected.get(name) === cipher && expected.delete(name);
}

export async function cipherOf(dataSource: DataSource): Promise<FieldCipher | undefined> {
  const { name = 'default' } = dataSource.options as { name?: string };
  return attached.get(dataSource)?.cipher ?? expected.get(name);
}
