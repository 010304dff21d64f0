import type { EntityMetadata } from 'typeorm';
import { fieldsOf } from './model/fields-of';
import { type Row, valueOf, type Values } from './model/orm';
import { type FieldCipher, isOutdated, type Write } from './rows/field-cipher';
import { withRunner } from './rows/own-runner';
import { Table } from './rows/table';

export interface Progress {
  /** The id of the last row that is done. Pass it as `after` to go on from there. */
  after?: Row;
  /** Rows read. */
  rows: number;
  /** Rows with an erased value, which is left alone. */
  erased: number;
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
  /** A value has no ciphertext. */
  isMissing: boolean;
  /** With their masks and indexes. */
  repairs: (Write & { needsKey: boolean })[];
}

const BATCHES_AT_ONCE = 3;

/** Walks a table in the order of its ids, and adds up what `work` counts in each batch. */
export async function scan<Report extends Progress>(
  entity: EntityMetadata,
  { onProgress, after, batchSize = 1000, signal }: WalkOptions<Report>,
  start: Report,
  work: (rows: Row[]) => Promise<Omit<Report, 'after'>>,
): Promise<Report> {
  if (!Number.isSafeInteger(batchSize) || batchSize < 1)
    throw new TypeError('batchSize must be a whole number above 0');
  let report = start;
  let last = after === undefined ? undefined : entity.ensureEntityIdMap(after);
  const running: { counts: Promise<object>; after?: Row }[] = [];
  const finishOldest = async () => {
    const { counts, after } = running.shift() as (typeof running)[number];
    const sums = Object.entries(await counts).map(([name, count]) => [
      name,
      (report[name as keyof Report] as number) + (count as number),
    ]);
    report = { ...(Object.fromEntries(sums) as Report), after };
    await onProgress?.(report);
  };
  try {
    for (;;) {
      signal?.throwIfAborted();
      const rows = await withRunner(entity, undefined, (runner) =>
        new Table(runner, entity).after(last, batchSize),
      );
      if (rows.length === 0) break;
      last = entity.getEntityIdMap(rows.at(-1));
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

/** Compares what rows store with what their values call for. */
export async function inspect(
  cipher: FieldCipher,
  entity: EntityMetadata,
  rows: Row[],
): Promise<Finding[]> {
  const fields = fieldsOf(entity);
  const readings = await cipher.read(
    rows.flatMap((row) => fields.map((field) => ({ field, row }))),
  );
  const cells = readings.map((reading) => {
    const { field, row, value, isErased, wasCleared } = reading;
    const hasCipherText = valueOf(row, field.cipherText) !== null;
    const columns: Values = new Map();
    if (wasCleared && field.isMoving) columns.set(field.column, value);
    return { field, row, value, isErased, hasCipherText, needsKey: isOutdated(reading), columns };
  });
  await cipher.derive(cells);
  return rows.map((row, at) => {
    const own = cells.slice(at * fields.length, (at + 1) * fields.length);
    const repairs = own.filter(
      ({ field, isErased, needsKey, columns, value }) =>
        !isErased &&
        (needsKey ||
          field.derived.some(
            (column) =>
              columns.get(column) !== valueOf(row, column) && (value !== null || column.isNullable),
          )),
    );
    return {
      row,
      isErased: own.some(({ isErased }) => isErased),
      isMissing: repairs.some(({ needsKey, hasCipherText }) => needsKey && !hasCipherText),
      repairs,
    };
  });
}
