import {
  type CallOptions,
  type DecryptInput,
  type DecryptResult,
  type Encrypted,
  type FieldkeyClient,
  FieldkeyError,
  isFieldkeyError,
  type SubjectCheckResult,
} from '../../client';
import { checkDeadline } from '../../client/transport';
import { type DamagedValue, type DamagedValueError, UnencryptedWriteError } from '../errors';
import { isSameValue } from '../model/codecs';
import type { Field, FieldIndex } from '../model/field';
import { groupBy, type Row, valueOf, type Values } from '../model/orm';
import { type Mark, putStoredValue, type StoredValue, storedValueOf } from '../model/stored-value';
import { isPlaceholder } from './placeholders';

export interface EncryptFieldsOptions {
  /** Goes before every default and declared subject, as in `acme/customer/7`. */
  scope?: string;
  /** For each request with its retries. Default: 3,000 in a transaction, 5,000 in a load or search. */
  deadlineMs?: number;
  /** If set, a query leaves a damaged value undefined and calls this, where it would throw. */
  onDamaged?(this: void, error: DamagedValueError): void;
}

/** One field of one row. */
export interface Cell {
  field: Field;
  row: Row;
  /** What opens its value, once that has been read or encrypted. */
  sealed?: DecryptInput & Encrypted;
}

/** A value on its way into a cell. `columns` collects what is to be stored. */
export interface Write extends Cell {
  value: unknown;
  columns: Values;
  /** Set if the value only gets a new key. It then keeps its mark. */
  unchanged?: { mark?: Mark };
}

export interface Reading extends Cell {
  /** Null if it was erased, so that one erased person does not break a list. Undefined if damaged. */
  value: unknown;
  isErased: boolean;
  /** What the ciphertext opened to, which during a move may lag behind the value. */
  text?: string;
  stored: StoredValue;
  /** The value comes from the ciphertext: there is no old column, or that is out of date. */
  isOnlyCopy: boolean;
  /** Why the ciphertext does not open. During a move, the old column may still give the value. */
  damage?: DamagedValue;
}

/** A call that waits while it holds one of the application's connections must end soon. */
const DEADLINES_MS = { transaction: 3000, connection: 5000 };
/** Has the form of a ciphertext, so the service goes on to look at the key. */
const WELL_FORMED = 'A'.repeat(24);

/** Seals and opens cells, in batches. */
export class FieldCipher {
  readonly scope?: string;

  constructor(
    readonly client: FieldkeyClient,
    readonly options: EncryptFieldsOptions,
    readonly call: CallOptions = { deadlineMs: options.deadlineMs },
  ) {
    this.scope = options.scope;
  }

  /** The same, for use while a transaction or a database connection is held. */
  holding(what: keyof typeof DEADLINES_MS): FieldCipher {
    const { client, options } = this;
    const deadlineMs =
      options.deadlineMs ?? Math.min(DEADLINES_MS[what], client.deadlineMs ?? Infinity);
    return new FieldCipher(client, options, { deadlineMs });
  }

  async read(cells: Cell[]): Promise<Reading[]> {
    const readings = cells.map(({ field, row }) => {
      const stored = storedValueOf(field, row);
      const { cipherText, cipherId, mark } = stored;
      // Cleared by an erasure or by hand, in whole or in part.
      const isErased = cipherText !== null && !(cipherText && cipherId);
      const old = field.isMoving ? valueOf(row, field.column) : null;
      const isOnlyCopy =
        !field.isMoving || mark === 'newer' || (mark === 'cleared' && isPlaceholder(field, old));
      const value = isErased || isOnlyCopy ? null : old;
      const reading: Reading = { field, row, value, isErased, stored, isOnlyCopy };
      if (cipherText && cipherId)
        reading.sealed = {
          cipherId,
          cipherText,
          aad: field.aad(row),
          encoding: field.codec.encoding,
        };
      return reading;
    });
    const sealed = readings.filter((reading) => reading.sealed);
    const results = await this.decrypt(sealed.map((reading) => reading.sealed as DecryptInput));
    results.forEach(({ data, error }, at) => {
      const reading = sealed[at] as Reading;
      const { field, isOnlyCopy } = reading;
      reading.text = data;
      if (error?.code === 'key_destroyed') Object.assign(reading, { value: null, isErased: true });
      else if (error) {
        reading.damage = damageOf(reading, error.code, error.detail);
        // A damaged copy of the old column can be made again. An unknown key may have been erased.
        if (isOnlyCopy || error.code === 'key_not_found') reading.value = undefined;
      } else if (isOnlyCopy) {
        reading.value = field.codec.decode(data);
        if (reading.value === undefined)
          reading.damage = damageOf(
            reading,
            'decryption_failed',
            `It was not stored as ${field.codec.noun}; check its type`,
          );
      }
    });
    return readings;
  }

  /** Compares each cell's key with the subject that its row calls for. Undefined without a key. */
  async checkKeys(cells: Cell[]): Promise<(SubjectCheckResult | undefined)[]> {
    const keyed = cells.flatMap(({ field, row }, at) => {
      const { cipherId } = storedValueOf(field, row);
      return cipherId ? [{ at, cipherId, subject: field.storedSubject(row, this.scope) }] : [];
    });
    const inputs = keyed.map(({ cipherId, subject = '-' }) => ({ cipherId, subject }));
    const results = await this.client.checkSubjects(inputs, this.call).catch((error: unknown) => {
      if (!isFieldkeyError(error, 'not_found')) throw error;
      throw new FieldkeyError(
        'not_found',
        'verify() and backfill() need POST /subjects/check, which this service lacks; upgrade the service first',
        { status: error.status, requestId: error.requestId },
      );
    });
    const all = new Array<SubjectCheckResult | undefined>(cells.length).fill(undefined);
    keyed.forEach(({ at, subject }, own) => {
      // A row that has lost its owner has no better subject for its key.
      all[at] = subject === undefined && results[own] === 'other_subject' ? 'ok' : results[own];
    });
    return all;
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
      data: encodeWithinLimit(field, value),
      encoding: field.codec.encoding,
      aad: field.aad(row),
      subject: field.subject(row, this.scope),
    }));
    (await this.client.encryptBatch(inputs, this.call)).forEach(({ cipherId, cipherText }, at) => {
      const write = given[at] as Write;
      const { field, columns } = write;
      write.sealed = { cipherId, cipherText, aad: inputs[at]?.aad, encoding: field.codec.encoding };
      putStoredValue(columns, field, { cipherText, cipherId });
    });
  }

  /** Adds the masks and the indexes, which do not depend on the row's id. */
  async derive(writes: Write[]): Promise<void> {
    const terms: { index: FieldIndex; term: string; columns: Values }[] = [];
    for (const { field, value, columns } of writes) {
      for (const column of field.derived) columns.set(column, null);
      if (value === null) continue;
      field.encode(value);
      if (field.mask) columns.set(field.mask, field.options.mask?.(field.normalize(value)));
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
    return this.client.blindIndex(serviceName, terms, this.call);
  }

  /** The service refuses a malformed ciphertext before it looks at the key, which may be gone. */
  private async decrypt(inputs: DecryptInput[]): Promise<DecryptResult[]> {
    const results = await this.client.decryptBatch(inputs, this.call);
    const malformed = results.flatMap(({ error }, at) =>
      error?.code === 'invalid_request' || error?.code === 'too_large' ? [at] : [],
    );
    if (malformed.length === 0) return results;
    const probes = malformed.map((at) => ({
      ...(inputs[at] as DecryptInput),
      cipherText: WELL_FORMED,
    }));
    (await this.client.decryptBatch(probes, this.call)).forEach((result, own) => {
      if (result.error?.code === 'key_destroyed') results[malformed[own] as number] = result;
    });
    return results;
  }
}

// A misspelt `scope` that was ignored would let one tenant erase another.
export function checkFieldsOptions(options: EncryptFieldsOptions): EncryptFieldsOptions {
  if (typeof options !== 'object' || !options)
    throw new TypeError('The options of encryptFields() must be an object');
  const { scope, deadlineMs, onDamaged, ...rest } = options;
  const [unknown] = Object.keys(rest);
  if (unknown) throw new TypeError(`encryptFields() has no option ${unknown}`);
  if (scope !== undefined && (typeof scope !== 'string' || !/[^/]$/.test(scope)))
    throw new TypeError('scope must be a text that is not empty and does not end with a slash');
  if (onDamaged !== undefined && typeof onDamaged !== 'function')
    throw new TypeError('onDamaged must be a function');
  return { scope, deadlineMs: checkDeadline(deadlineMs), onDamaged };
}

export function damageOf(
  { field, row }: Cell,
  code: DamagedValue['code'],
  reason: string,
): DamagedValue {
  const { entity, column } = field;
  const id = Object.fromEntries(
    entity.primaryColumns.map((own) => [own.propertyPath, valueOf(row, own)]),
  );
  return { entity: entity.name, id, property: column.propertyPath, code, reason };
}

function encodeWithinLimit(field: Field, value: unknown): string {
  const text = field.encode(value);
  const { maxBytes } = field.options;
  if (!maxBytes || Buffer.byteLength(text, field.codec.encoding) <= maxBytes) return text;
  throw new UnencryptedWriteError(`${field.label} is too long: its maxBytes is ${maxBytes}`);
}

/** Whether the old column and the ciphertext of a field that is being moved have to be made alike. */
export function isOutdated({ field, value, text, stored }: Reading): boolean {
  if (!field.isMoving) return false;
  if (stored.mark) return true;
  if (value === null) return stored.cipherText !== null;
  return text === undefined || !isSameValue(field.codec, text, field.encode(value));
}

/** The text that an index hashes for a value, if any. */
export function storedTerm(field: Field, index: FieldIndex, value: unknown): string | null {
  const part = value !== null && index.part ? index.part(field.normalize(value)) : value;
  return part === null || part === undefined ? null : searchTerm(field, index, part);
}

export function searchTerm(field: Field, index: FieldIndex, sought: unknown): string {
  const text = index.part ? sought : field.encode(sought);
  const term =
    index.normalize && typeof text === 'string'
      ? index.normalize(index.part ? sought : field.normalize(sought))
      : text;
  if (typeof term === 'string') return term;
  throw new TypeError(`The index ${field.label}${index.suffix} works on strings`);
}
