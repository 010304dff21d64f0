import { types } from 'pg';
import type { SqlValue } from '../../database';

const OID = { bytea: 17, int8: 20, text: 25, varchar: 1043, numeric: 1700 };

// PostgreSQL's text cannot hold U+0000, and a caller's can. So U+0000 is stored as U+0001 U+0001,
// and U+0001 as U+0001 U+0002. This keeps equality and order, and no other text changes.
function escapeText(text: string): string {
  return text.replaceAll('\x01', '\x01\x02').replaceAll('\0', '\x01\x01');
}

function unescapeText(text: string): string {
  if (!text.includes('\x01')) return text;
  return text.replaceAll('\x01\x01', '\0').replaceAll('\x01\x02', '\x01');
}

export function toParameter(value: unknown): unknown {
  return typeof value === 'string' ? escapeText(value) : value;
}

// BIGINT, COUNT and SUM would arrive as strings. Ours are times and counts, far below 2^53.
const PARSERS: Record<number, (text: string) => unknown> = {
  [OID.int8]: Number,
  [OID.numeric]: Number,
  [OID.text]: unescapeText,
  [OID.varchar]: unescapeText,
};

/** For one client: pg's own table is shared with whatever else runs in the process. */
export const resultTypes = {
  getTypeParser: (oid: number) => PARSERS[oid] ?? types.getTypeParser(oid),
};

/** One column of `rows` as an array in PostgreSQL's binary format. Undefined if all of it is null. */
export function columnArray(rows: SqlValue[][], column: number) {
  const sample = rows.find((row) => row[column] !== null)?.[column];
  if (sample === undefined) return undefined;
  const type = typeof sample === 'number' ? 'int8' : typeof sample === 'string' ? 'text' : 'bytea';
  const elements: (Buffer | null)[] = [];
  let size = 20;
  let above: SqlValue = null;
  let element: Buffer | null = null;
  for (const row of rows) {
    const value = row[column] as SqlValue;
    // Most values equal the one above them.
    if (value !== above) element = bytesOf((above = value));
    elements.push(element);
    size += 4 + (element?.length ?? 0);
  }
  const bytes = Buffer.allocUnsafe(size);
  let at = 0;
  // One dimension, which may hold nulls; the elements' type and count; the first index.
  for (const field of [1, 1, OID[type], rows.length, 1]) at = bytes.writeInt32BE(field, at);
  for (const element of elements) {
    at = bytes.writeInt32BE(element?.length ?? -1, at);
    if (element) bytes.set(element, at);
    at += element?.length ?? 0;
  }
  return { type, bytes };
}

function bytesOf(value: SqlValue): Buffer | null {
  if (typeof value === 'string') return Buffer.from(escapeText(value));
  if (typeof value !== 'number') return value;
  const bytes = Buffer.allocUnsafe(8);
  bytes.writeBigInt64BE(BigInt(value));
  return bytes;
}
