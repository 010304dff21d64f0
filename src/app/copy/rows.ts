import { hash } from 'node:crypto';
import { OperatorError } from '../../common/base/errors';
import type { Progress } from '../../common/base/progress';
import type { Database, SqlValue } from '../../common/database/database';
import { isFailure } from '../../common/database/database-error';
import type { Row, Table } from './table';

const COMMIT_ROWS = 2000;
const COMMIT_BYTES = 1024 * 1024;

/** Stands for a set of rows, in whichever order they were read. */
export class Digest {
  rows = 0;
  private sum = 0n;

  add(row: Row): void {
    const values = row.map((value) =>
      Buffer.isBuffer(value) ? [value.toString('base64')] : value,
    );
    this.sum += BigInt(`0x${hash('sha256', JSON.stringify(values))}`);
    this.rows += 1;
  }

  equals(other: Digest): boolean {
    return this.rows === other.rows && this.sum === other.sum;
  }
}

export async function digestOf(table: Table, database: Database, progress?: Progress) {
  const digest = new Digest();
  for await (const rows of table.pages(database)) {
    for (const row of rows) digest.add(row);
    progress?.advance(rows.length);
  }
  return digest;
}

/** Returns the digest of what it read. */
export async function copyRows(
  table: Table,
  source: Database,
  target: Database,
  progress: Progress,
): Promise<Digest> {
  const digest = new Digest();
  let batch = { rows: [] as Row[], bytes: 0 };
  const commit = async () => {
    if (batch.rows.length > 0) await insert(table, target, batch.rows);
    progress.advance(batch.rows.length);
    batch = { rows: [], bytes: 0 };
  };
  for await (const rows of table.pages(source))
    for (const row of rows) {
      digest.add(row);
      batch.rows.push(row);
      for (const value of row) batch.bytes += lengthOf(value);
      if (batch.rows.length >= COMMIT_ROWS || batch.bytes >= COMMIT_BYTES) await commit();
    }
  await commit();
  return digest;
}

/** If the target refuses the rows, halves them until it can name one. */
async function insert(table: Table, target: Database, rows: Row[]): Promise<void> {
  const columns = table.columns.map(({ name }) => name);
  try {
    await target.insertAtomically([{ table: table.name, columns, rows }]);
  } catch (error) {
    if (!isFailure(error, 'refused', 'duplicate', 'foreign_key')) throw error;
    const [row] = rows as [Row];
    if (rows.length === 1)
      throw new OperatorError(
        `${target.description} refuses ${table.describe(row)} (${error.code}); ${faultOf(table, row) ?? error.advice}, and run this again`,
      );
    const half = rows.length >> 1;
    await insert(table, target, rows.slice(0, half));
    await insert(table, target, rows.slice(half));
  }
}

/** Only some databases limit a column's length. The value itself may be secret. */
function faultOf({ columns }: Table, row: Row): string | undefined {
  const column = columns.find(({ length = Infinity }, at) => {
    const value = row[at] as SqlValue;
    return (typeof value === 'string' ? [...value].length : lengthOf(value)) > length;
  });
  return column && `its ${column.name} is longer than ${column.length}, so change it in the source`;
}

function lengthOf(value: SqlValue): number {
  return value === null || typeof value === 'number' ? 0 : value.length;
}
