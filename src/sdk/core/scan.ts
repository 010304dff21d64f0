import { isFieldkeyError } from '../client';
import type { DamagedValue } from './errors';
import { type Row, valueOf, type Values } from './model/column';
import type { Connection, Model } from './model/model';
import { isSealed, putStoredValue } from './model/stored-value';
import {
  damageOf,
  type FieldCipher,
  hasOwnKeyStill,
  isOutdated,
  type Reading,
  type Write,
} from './rows/field-cipher';
import { findReal, realColumnsOf } from './rows/real-columns';
import { Table } from './rows/table';

export interface Progress {
  /** The id of the last row that is done. Pass it as `after` to go on from there. */
  after?: Row;
  /** Rows read. */
  rows: number;
  /** Rows with an erased value, which is left alone. */
  erased: number;
  /** The first 10,000 values that do not decrypt. */
  damaged: DamagedValue[];
}

export interface WalkOptions<Report> {
  /** Called after each batch. */
  onProgress?(this: void, report: Report): unknown;
  /** Starts behind the row with this id. */
  after?: Row | string | number;
  /** Default 1,000. */
  batchSize?: number;
  signal?: AbortSignal;
}

/** What a row lacks. */
export interface Finding {
  row: Row;
  isErased: boolean;
  /** A value has no ciphertext, or has yet to be sealed. */
  isMissing: boolean;
  /** How many of its values have a key of another subject. */
  wrongSubject: number;
  damaged: DamagedValue[];
  /** Those of the damaged values that no old column can replace. */
  lost: DamagedValue[];
  /** With their masks and indexes. */
  repairs: (Write & { needsKey: boolean })[];
}

const BATCHES_AT_ONCE = 3;
/** With a wrong token or a wrong `aad`, every value of a table is damaged. */
const MAX_LISTED = 10_000;

/** Reads a table in the order of its ids, and adds up what `work` counts in each batch. */
export async function scan<Report extends Progress>(
  connection: Connection,
  model: Model,
  { onProgress, after, batchSize = 1000, signal }: WalkOptions<Report>,
  start: Report,
  work: (rows: Row[]) => Promise<Partial<Report>>,
): Promise<Report> {
  if (!Number.isSafeInteger(batchSize) || batchSize < 1)
    throw new TypeError('batchSize must be a whole number above 0');
  let report = start;
  let last = after === undefined ? undefined : model.idMapOf(after);
  const running: { counts: Promise<object>; after?: Row }[] = [];
  const finishOldest = async () => {
    const { counts, after } = running.shift() as (typeof running)[number];
    const sums = Object.entries(await counts).map(([name, more]: [string, number | unknown[]]) => {
      const sum = report[name as keyof Report] as number | unknown[];
      if (typeof sum === 'number') return [name, sum + (more as number)];
      return [name, sum.concat(more).slice(0, MAX_LISTED)];
    });
    report = { ...report, ...(Object.fromEntries(sums) as Partial<Report>), after };
    await onProgress?.(report);
  };
  try {
    for (;;) {
      signal?.throwIfAborted();
      const rows = await new Table(connection, model).after(last, batchSize);
      if (rows.length === 0) break;
      last = model.idMapOf(rows.at(-1));
      const counts = work(rows);
      // A failure is reported in its turn.
      counts.catch(() => undefined);
      if (running.push({ counts, after: last }) === BATCHES_AT_ONCE) await finishOldest();
    }
    while (running.length > 0) await finishOldest();
    return report;
  } finally {
    await Promise.allSettled(running.map(({ counts }) => counts));
  }
}

export const mayBeOfOneRow = (error: unknown) =>
  !isFieldkeyError(error) ||
  isFieldkeyError(error, 'too_large', 'invalid_request', 'subject_closed');

export const nameOfRow = (model: Model, row: Row) => `${model.name} ${model.idOf(row).join('/')}`;

/** Compares what rows store with what their values call for. A failure names the row at fault. */
export async function inspect(
  cipher: FieldCipher,
  connection: Connection,
  model: Model,
  rows: Row[],
): Promise<Finding[]> {
  try {
    return await compare(cipher, connection, model, rows);
  } catch (error) {
    if (!mayBeOfOneRow(error)) throw error;
    if (rows.length === 1)
      throw new Error(
        `Cannot encrypt ${nameOfRow(model, rows[0] as Row)}: ${(error as Error).message}`,
        { cause: error },
      );
    const half = Math.ceil(rows.length / 2);
    return [
      ...(await inspect(cipher, connection, model, rows.slice(0, half))),
      ...(await inspect(cipher, connection, model, rows.slice(half))),
    ];
  }
}

async function compare(
  cipher: FieldCipher,
  connection: Connection,
  model: Model,
  rows: Row[],
): Promise<Finding[]> {
  const { fields } = model;
  const all = rows.flatMap((row) => fields.map((field) => ({ field, row })));
  const [readings, keys] = await Promise.all([cipher.read(all), cipher.checkKeys(all)]);
  const real = readings.some(({ field, stored }) => field.isMoving && stored.mark)
    ? await realColumnsOf(connection, model)
    : [];
  const cells = readings.map((reading, at) => {
    const { field, row, value, stored, isOnlyCopy } = reading;
    const isGone = keys[at] === 'key_destroyed';
    const half = isGone ? undefined : missingHalf(reading);
    const damage = half
      ? damageOf(reading, 'decryption_failed', `Its ${half} is missing`)
      : reading.damage;
    const isLost = !!half || value === undefined;
    const isErased = !isLost && (reading.isErased || (isGone && stored.cipherText !== null));
    const hasWrongSubject = keys[at] === 'other_subject' && stored.cipherText !== null && !isLost;
    const columns: Values = new Map();
    const restoresOld = field.isMoving && isOnlyCopy;
    if (restoresOld && !isErased) columns.set(field.column, value);
    // A null stays marked for as long as the old column cannot hold it.
    const isStuck = restoresOld && value === null && !findReal(real, field.column)?.isNullable;
    const isSkipped = isLost || isErased || isStuck;
    const needsKey = !isSkipped && (hasWrongSubject || isOutdated(reading));
    // Once the cipher ids are dropped, nothing else would tell that it was erased.
    const isEmptied = isErased && hasOwnKeyStill(reading);
    if (isEmptied)
      putStoredValue(columns, field, { cipherText: '', cipherId: null, mark: 'cleared' });
    const unchanged = { mark: stored.mark };
    return {
      field,
      row,
      value,
      columns,
      unchanged,
      stored,
      damage,
      isLost,
      isErased,
      isSkipped,
      isEmptied,
      hasWrongSubject,
      needsKey,
    };
  });
  await cipher.derive(cells.filter(({ isSkipped }) => !isSkipped));
  return rows.map((row, at) => {
    const own = cells.slice(at * fields.length, (at + 1) * fields.length);
    const repairs = own.filter(
      ({ field, isSkipped, isEmptied, needsKey, columns, value }) =>
        isEmptied ||
        (!isSkipped &&
          (needsKey ||
            field.derived.some(
              (column) =>
                columns.get(column) !== valueOf(row, column) &&
                (value !== null || column.isNullable),
            ))),
    );
    return {
      row,
      isErased: own.some(({ isErased }) => isErased),
      isMissing: repairs.some(
        (repair) =>
          hasOwnKeyStill(repair) ||
          (repair.needsKey && repair.stored.cipherText === null && repair.value !== null),
      ),
      wrongSubject: own.filter(({ hasWrongSubject }) => hasWrongSubject).length,
      damaged: own.flatMap(({ damage }) => damage ?? []),
      lost: own.flatMap(({ damage, isLost }) => (isLost && damage) || []),
      repairs,
    };
  });
}

/** No erasure empties just one of the two columns, but a careless migration does. */
function missingHalf({ field, stored: { cipherText, cipherId } }: Reading): string | undefined {
  if (field.isSealed || isSealed(cipherText)) return undefined;
  if (cipherText && !cipherId) return 'cipher id';
  const isReplaceable = field.isMoving && cipherText === null;
  return cipherId && !cipherText && !isReplaceable ? 'ciphertext' : undefined;
}
