import type { DataSource } from 'typeorm';
import type { FieldCipher } from './field-cipher';

export interface Attachment {
  dataSource: DataSource;
  cipher: FieldCipher;
}

const ciphers = new WeakMap<DataSource, FieldCipher>();
const attached = new Set<WeakRef<DataSource>>();
const expected = new Map<string, Promise<FieldCipher>>();

export const isAttached = (dataSource: DataSource): boolean => ciphers.has(dataSource);

export function attach(dataSource: DataSource, cipher: FieldCipher): void {
  ciphers.set(dataSource, cipher);
  attached.add(new WeakRef(dataSource));
}

/** Every data source of this process that is attached and still open. */
export function attachments(): Attachment[] {
  return [...attached].flatMap((reference) => {
    const dataSource = reference.deref();
    if (!dataSource) attached.delete(reference);
    const cipher = dataSource?.isInitialized && ciphers.get(dataSource);
    return cipher ? [{ dataSource, cipher }] : [];
  });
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
  if (ciphers.has(dataSource)) return ciphers.get(dataSource);
  return expected.get((dataSource.options as { name?: string }).name ?? 'default');
}
