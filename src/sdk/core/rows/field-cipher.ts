import {
  type CallOptions,
  type DecryptResult,
  type Encoding,
  type FieldkeyClient,
  FieldkeyError,
  isFieldkeyError,
  type SubjectCheckInput,
  type SubjectCheckResult,
} from '../../client';
import { type DamagedValue, DamagedValueError, UnencryptedWriteError } from '../errors';
import type { EncryptFieldsOptions } from '../fields-options';
import { groupBy } from '../lists';
import { isSameValue } from '../model/codecs';
import { type Row, valueOf, type Values } from '../model/column';
import type { Field, FieldIndex } from '../model/field';
import { storedTerm } from '../model/index-terms';
import type { Connection } from '../model/model';
import {
  isSealed,
  keyIdOf,
  type Mark,
  putStoredValue,
  type StoredValue,
  storedValueOf,
  wellFormedLike,
} from '../model/stored-value';
import { isPlaceholder } from './placeholders';
import { RecentKeys } from './recent-keys';

/** What opens a value, be it sealed or under a key of its own. */
export interface Openable {
  cipherId: string;
  cipherText: string;
  aad: string;
  encoding?: Encoding;
}

/** One field of one row. */
export interface Cell {
  field: Field;
  row: Row;
  /** What opens its value, once that has been read or encrypted. */
  sealed?: Openable;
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

/** Seals and opens cells, in batches. */
export class FieldCipher {
  readonly scope?: string;

  constructor(
    readonly client: FieldkeyClient,
    readonly options: EncryptFieldsOptions,
    readonly call: CallOptions = { deadlineMs: options.deadlineMs },
    readonly recentKeys = new RecentKeys(),
  ) {
    this.scope = options.scope;
  }

  /** The same, for use while a transaction or a database connection is held. */
  holding(what: keyof typeof DEADLINES_MS): FieldCipher {
    const { client, options } = this;
    const deadlineMs =
      options.deadlineMs ?? Math.min(DEADLINES_MS[what], client.deadlineMs ?? Infinity);
    return new FieldCipher(client, options, { deadlineMs }, this.recentKeys);
  }

  /** For work that may take long, unless it keeps a transaction open. */
  on({ inTransaction }: Connection): FieldCipher {
    return inTransaction ? this.holding('transaction') : this;
  }

  /** `texts` has the values that need no call, by their AAD and ciphertext. */
  async read(cells: Cell[], texts?: Map<string, string>): Promise<Reading[]> {
    const readings = cells.map((cell) => this.readingOf(cell));
    const sealed = readings.filter((reading) => reading.sealed);
    const results = await this.openAny(
      sealed.map((reading) => reading.sealed as Openable),
      texts,
    );
    if (results.some(({ error }) => error)) await this.tryAgain(sealed, results);
    results.forEach(({ data, error }, at) => {
      const reading = sealed[at] as Reading;
      const { field, row, isOnlyCopy } = reading;
      reading.text = data;
      if (error?.code === 'key_destroyed') Object.assign(reading, { value: null, isErased: true });
      else if (error?.code === 'forbidden')
        throw new FieldkeyError('forbidden', `${field.label}: ${error.detail}`);
      else if (error) {
        const mayHaveMoved = field.isSealed && error.code === 'decryption_failed';
        const hint = field.storedSubject(row, this.scope)
          ? 'If its owner or its subject option was changed, it opens only under the former one'
          : 'Its row no longer names a subject';
        const reason = mayHaveMoved ? `${error.detail.replace(/\.$/, '')}. ${hint}` : error.detail;
        reading.damage = damageOf(reading, error.code, reason);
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

  /** Throws for a value that is lost, unless `onDamaged` takes it. */
  reportDamage({ damage, value }: Reading, otherwise?: EncryptFieldsOptions['onDamaged']): void {
    if (!damage || value !== undefined) return;
    const error = new DamagedValueError(damage);
    const { onDamaged = otherwise } = this.options;
    if (!onDamaged) throw error;
    onDamaged(error);
  }

  /** Compares each cell's key with the subject that its row calls for. Undefined without a key. */
  async checkKeys(cells: Cell[]): Promise<(SubjectCheckResult | undefined)[]> {
    const inputs: SubjectCheckInput[] = [];
    const places = new Map<string, number>();
    const asked = cells.map(({ field, row }) => {
      const { cipherText, cipherId } = storedValueOf(field, row);
      if (!cipherId) return undefined;
      const subject = field.storedSubject(row, this.scope);
      const category = isSealed(cipherText) ? field.category : undefined;
      // A subject's sealed values share their key.
      const name = `${cipherId} ${category} ${subject}`;
      if (!places.has(name))
        places.set(name, inputs.push({ cipherId, subject: subject ?? '-', category }) - 1);
      return { at: places.get(name) as number, subject };
    });
    if (inputs.length === 0) return cells.map(() => undefined);
    const results = await this.client.checkSubjects(inputs, this.call).catch((error: unknown) => {
      if (!isFieldkeyError(error, 'not_found')) throw error;
      throw new FieldkeyError(
        'not_found',
        'verify() and backfill() need POST /subjects/check, which this service lacks; upgrade the service first',
        { status: error.status, requestId: error.requestId },
      );
    });
    return asked.map((own) => {
      const result = own && results[own.at];
      // A row that has lost its owner has no better subject for its key.
      return own?.subject === undefined && result === 'other_subject' ? 'ok' : result;
    });
  }

  async areDestroyed(values: (Openable & { category?: string })[]): Promise<boolean[]> {
    return inTwo(
      values,
      async (sealed) => {
        const inputs = sealed.map(({ cipherId, category }) => ({
          cipherId,
          subject: '-',
          category,
        }));
        const results = await this.client.checkSubjects(inputs, this.call);
        return results.map((result) => result === 'key_destroyed');
      },
      async (others) => {
        const results = await this.client.decryptBatch(
          others.map((own) => ({ ...own, category: undefined })),
          this.call,
        );
        return results.map(({ error }) => error?.code === 'key_destroyed');
      },
    );
  }

  async seal(writes: Write[]): Promise<void> {
    await Promise.all([this.derive(writes), this.encrypt(writes)]);
  }

  /** Adds the ciphertexts and their ids. */
  async encrypt(writes: Write[]): Promise<void> {
    const { client, call, scope } = this;
    for (const { field, columns } of writes)
      putStoredValue(columns, field, { cipherText: null, cipherId: null });
    const given = writes.filter(({ value }) => value !== null);
    const inputs = given.map(({ field, row, value }) => {
      const data = encodeWithinLimit(field, value);
      const id = field.isSealed ? undefined : field.model.idOf(row);
      const subject = field.subject(row, scope);
      const { category, codec } = field;
      return { data, encoding: codec.encoding, aad: field.aad(id ?? [subject]), subject, category };
    });
    const results = await inTwo(
      inputs,
      async (own) =>
        (await client.seal(own, call)).map((cipherText) => ({
          cipherText,
          cipherId: keyIdOf(cipherText) as string,
        })),
      (own) => client.encryptBatch(own, call),
      ({ category }) => category !== undefined,
    );
    results.forEach(({ cipherId, cipherText }, at) => {
      const write = given[at] as Write;
      const { aad, encoding } = inputs[at] as (typeof inputs)[number];
      write.sealed = { cipherId, cipherText, aad, encoding };
      putStoredValue(write.columns, write.field, write.sealed);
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

  private readingOf({ field, row }: Cell): Reading {
    const stored = storedValueOf(field, row);
    const { cipherText, cipherId, mark } = stored;
    const isWhole = field.isSealed || isSealed(cipherText);
    // Cleared by an erasure or by hand, in whole or in part.
    const isErased = cipherText === '' || (cipherText !== null && !cipherId && !isWhole);
    const old = field.isMoving ? valueOf(row, field.column) : null;
    const isOnlyCopy =
      !field.isMoving || mark === 'newer' || (mark === 'cleared' && isPlaceholder(field, old));
    const value = isErased || isOnlyCopy ? null : old;
    const reading: Reading = { field, row, value, isErased, stored, isOnlyCopy };
    if (cipherText && cipherId) {
      // Without a subject the value cannot open, but the service still tells if it was erased.
      const boundTo = isSealed(cipherText)
        ? [field.storedSubject(row, this.scope) ?? '']
        : field.model.idOf(row);
      const { encoding } = field.codec;
      reading.sealed = { cipherId, cipherText, aad: field.aad(boundTo), encoding };
    } else if (cipherText && isWhole) {
      reading.damage = damageOf(reading, 'decryption_failed', 'It is not a sealed value');
      if (isOnlyCopy) reading.value = undefined;
    }
    return reading;
  }

  private async openAny(values: Openable[], texts?: Map<string, string>): Promise<DecryptResult[]> {
    if (texts) {
      const known = values.map(({ aad, cipherText }) => texts.get(aad + cipherText));
      const others = await this.openAny(values.filter((_value, at) => known[at] === undefined));
      let next = 0;
      return known.map((data) =>
        data === undefined ? (others[next++] as DecryptResult) : { data },
      );
    }
    const { client, call } = this;
    return inTwo(
      values,
      (own) =>
        client.open(
          own.map(({ cipherText: sealed, aad, encoding }) => ({ sealed, aad, encoding })),
          call,
        ),
      (own) => client.decryptBatch(own, call),
    );
  }

  /**
   * The service refuses a malformed ciphertext before it looks at the key, which may be gone. And
   * until a backfill has run, a sealed value may be bound to a subject that its row had earlier.
   */
  private async tryAgain(readings: Reading[], results: DecryptResult[]): Promise<void> {
    const tries = results.flatMap(({ error }, at) => {
      const { field, row, sealed } = readings[at] as Required<Reading>;
      const { cipherText, cipherId } = sealed;
      if (error?.code === 'invalid_request' || error?.code === 'too_large')
        return [{ at, ...sealed, cipherText: wellFormedLike(cipherText, cipherId) }];
      if (error?.code !== 'decryption_failed' || !isSealed(cipherText)) return [];
      return field
        .formerSubjects(row, this.scope)
        .map((subject) => ({ at, ...sealed, aad: field.aad([subject]) }));
    });
    const again = await this.openAny(
      tries.map(({ cipherId, cipherText, aad, encoding }) => ({
        cipherId,
        cipherText,
        aad,
        encoding,
      })),
    );
    tries.forEach(({ at }, own) => {
      const result = again[own] as DecryptResult;
      if (!result.error || result.error.code === 'key_destroyed') results[at] = result;
    });
  }
}

/** Sends sealed values one way and those with a key of their own the other, and keeps the order. */
async function inTwo<Item extends object, Result>(
  items: Item[],
  sealed: (items: Item[]) => Promise<Result[]>,
  others: (items: Item[]) => Promise<Result[]>,
  isOfFirst = (item: Item) => isSealed((item as Openable).cipherText),
): Promise<Result[]> {
  const first = items.filter(isOfFirst);
  if (first.length === 0) return items.length > 0 ? others(items) : [];
  if (first.length === items.length) return sealed(items);
  const halves = await Promise.all([sealed(first), others(items.filter((own) => !isOfFirst(own)))]);
  const [one, two] = halves.map((half) => half.values());
  return items.map((item) => (isOfFirst(item) ? one : two)?.next().value as Result);
}

export function damageOf(
  { field, row }: Cell,
  code: DamagedValue['code'],
  reason: string,
): DamagedValue {
  const { model, property } = field;
  const id = Object.fromEntries(
    model.primaryColumns.map((own) => [own.propertyPath, valueOf(row, own)]),
  );
  return { entity: model.name, id, property, code, reason };
}

function encodeWithinLimit(field: Field, value: unknown): string {
  const text = field.encode(value);
  const { maxBytes } = field.options;
  if (!maxBytes || Buffer.byteLength(text, field.codec.encoding) <= maxBytes) return text;
  throw new UnencryptedWriteError(`${field.label} is too long: its maxBytes is ${maxBytes}`);
}

/** Whether a sealed field holds a value from the time when it had two columns. */
export const hasOwnKeyStill = ({ field, stored }: Pick<Reading, 'field' | 'stored'>): boolean =>
  field.isSealed && !!stored.cipherId && !isSealed(stored.cipherText);

/** Whether a value has yet to be sealed, or its old column and its ciphertext have to be made alike. */
export function isOutdated({ field, value, text, stored }: Reading): boolean {
  if (hasOwnKeyStill({ field, stored })) return true;
  if (!field.isMoving) return false;
  if (stored.mark) return true;
  if (value === null) return stored.cipherText !== null;
  return text === undefined || !isSameValue(field.codec, text, field.encode(value));
}
