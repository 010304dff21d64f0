import { type DecryptInput, type FieldkeyClient, FieldkeyError } from '../../client';
import { isSameValue } from '../model/codecs';
import { CipherText } from '../model/column-guard';
import type { Field, FieldIndex } from '../model/field';
import { groupBy, type Row, valueOf, type Values } from '../model/orm';
import { CLEARED, isPlaceholder } from './placeholders';

/** One field of one row. */
export interface Cell {
  field: Field;
  row: Row;
  /** What opens its value, once that has been read or encrypted. */
  sealed?: DecryptInput;
}

/** A value on its way into a cell. `columns` collects what is to be stored. */
export interface Write extends Cell {
  value: unknown;
  columns: Values;
}

export interface Reading extends Cell {
  /** Null if it was erased, so that one erased person does not break a whole list. */
  value: unknown;
  isErased: boolean;
  /** What the ciphertext opened to, which during a move may lag behind the value. */
  text?: string;
  /** An erasure has cleared the old column, and nothing has been stored since. */
  wasCleared: boolean;
}

/** Seals and opens cells, in batches. */
export class FieldCipher {
  constructor(readonly client: FieldkeyClient) {}

  async read(cells: Cell[]): Promise<Reading[]> {
    const readings = cells.map(({ field, row }) => {
      const stored = valueOf(row, field.cipherText);
      const cipherId = valueOf(row, field.cipherId) as string | null;
      const cipherText = stored instanceof CipherText ? stored.text : null;
      // Cleared by erase() or by hand, in whole or in part.
      const isErased = cipherText !== null && !(cipherText && cipherId);
      const value = field.isMoving && !isErased ? valueOf(row, field.column) : null;
      const wasCleared = cipherText?.startsWith(CLEARED) ?? false;
      const reading: Reading = { field, row, value, isErased, wasCleared };
      if (cipherText && cipherId)
        reading.sealed = {
          cipherId,
          cipherText: wasCleared ? cipherText.slice(CLEARED.length) : cipherText,
          aad: field.aad(row),
          encoding: field.codec.encoding,
        };
      return reading;
    });
    const sealed = readings.filter((reading) => reading.sealed);
    const inputs = sealed.map((reading) => reading.sealed as DecryptInput);
    (await this.client.decryptBatch(inputs)).forEach(({ data, error }, at) => {
      const reading = sealed[at] as Reading;
      const { field, wasCleared, value } = reading;
      const isOnlyCopy = !field.isMoving || (wasCleared && isPlaceholder(field, value));
      reading.text = data;
      if (error?.code === 'key_destroyed') Object.assign(reading, { value: null, isErased: true });
      // A damaged copy of the old column can be made again. An unknown key may have been erased.
      else if (error && (isOnlyCopy || error.code === 'key_not_found'))
        throw new FieldkeyError(error.code, `${field.label}: ${error.detail}`);
      else if (isOnlyCopy) reading.value = field.decode(data as string);
    });
    return readings;
  }

  async seal(writes: Write[]): Promise<void> {
    await Promise.all([this.derive(writes), this.encrypt(writes)]);
  }

  /** Adds the ciphertexts and their ids. */
  async encrypt(writes: Write[]): Promise<void> {
    for (const { field, columns } of writes)
      columns.set(field.cipherText, null).set(field.cipherId, null);
    const given = writes.filter(({ value }) => value !== null);
    const inputs = given.map(({ field, row, value }) => ({
      data: field.encode(value),
      encoding: field.codec.encoding,
      aad: field.aad(row),
      subject: field.subject(row),
    }));
    (await this.client.encryptBatch(inputs)).forEach(({ cipherId, cipherText }, at) => {
      const write = given[at] as Write;
      const { field, columns } = write;
      write.sealed = { cipherId, cipherText, aad: inputs[at]?.aad, encoding: field.codec.encoding };
      columns.set(field.cipherText, new CipherText(cipherText)).set(field.cipherId, cipherId);
    });
  }

  /** Adds the masks and the indexes, which do not depend on the row's id. */
  async derive(writes: Write[]): Promise<void> {
    const terms: { index: FieldIndex; term: string; columns: Values }[] = [];
    for (const { field, value, columns } of writes) {
      for (const column of field.derived) columns.set(column, null);
      if (value === null) continue;
      field.encode(value);
      if (field.mask) columns.set(field.mask, field.options.mask?.(value));
      for (const index of field.indexes) {
        const term = storedTerm(field, index, value);
        if (term !== null) terms.push({ index, term, columns });
      }
    }
    const hashing = [...groupBy(terms, ({ index }) => index)].map(async ([index, own]) => {
      const hashes = await this.hash(
        index,
        own.map(({ term }) => term),
      );
      own.forEach(({ columns }, at) => columns.set(index.column, hashes[at]));
    });
    await Promise.all(hashing);
  }

  hash({ serviceName }: FieldIndex, terms: string[]): Promise<string[]> {
    return this.client.blindIndex(serviceName, terms);
  }
}

/** Whether the ciphertext of a column that is being moved lags behind it. */
export function isOutdated({ field, row, value, text, wasCleared }: Reading): boolean {
  if (!field.isMoving) return false;
  if (value === null) return valueOf(row, field.cipherText) !== null;
  return wasCleared || text === undefined || !isSameValue(field.codec, text, field.encode(value));
}

/** The text that an index hashes for a value, if any. */
export function storedTerm(field: Field, index: FieldIndex, value: unknown): string | null {
  const part = value !== null && index.part ? index.part(value) : value;
  return part === null || part === undefined ? null : searchTerm(field, index, part);
}

export function searchTerm(field: Field, index: FieldIndex, sought: unknown): string {
  const text = index.part ? sought : field.encode(sought);
  const term = index.normalize && typeof text === 'string' ? index.normalize(sought) : text;
  if (typeof term === 'string') return term;
  throw new TypeError(`The index ${field.label}${index.suffix} works on strings`);
}
