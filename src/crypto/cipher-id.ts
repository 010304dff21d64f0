import { createHash, randomInt } from 'node:crypto';
import { v7 as uuidV7 } from 'uuid';
import { drawRandom } from './random';

const ID_BYTES = 16;
const TIME_BYTES = 6;
// As the start of a UUIDv7 this is a date past the year 10000, so the two kinds cannot meet.
const IMPORTED_MARK = 0xff;
const UUID = /^[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}$/i;
const DECIMAL = /^\d{1,20}$/;

/** Stands in for an id that did not parse, and matches no row. */
export const NO_CIPHER_ID = Buffer.of(0);

/** Ids from here on are of keys imported from Vault (this mark) or a table (the next). */
export const FIRST_IMPORTED_ID = Buffer.of(0xfe);

// The library's own counter would keep the time of a clock that has leapt, even once it is corrected.
const last = { msecs: 0, seq: 0 };

/** A UUIDv7. Ids of one millisecond sort in the order in which they were made. */
export function newCipherId(time = Date.now()): Buffer {
  last.seq = time === last.msecs ? last.seq + 1 : randomInt(2 ** 30);
  last.msecs = time;
  return uuidV7(
    { msecs: time, seq: last.seq, random: drawRandom(ID_BYTES) },
    Buffer.allocUnsafe(ID_BYTES),
  );
}

/** When a key was made. The id of an imported key holds no time. */
export function timeOfId(id: Buffer): number | undefined {
  return id.compare(FIRST_IMPORTED_ID) < 0 ? id.readUIntBE(0, TIME_BYTES) : undefined;
}

/** The start of every id that is made at this time. */
export function firstIdAt(time: number): Buffer {
  const start = Buffer.alloc(TIME_BYTES);
  start.writeUIntBE(time, 0, TIME_BYTES);
  return start;
}

/** The stored form of a cipher id, or undefined for a text that no key can have as its id. */
export function parseCipherId(text: string, namespace: string): Buffer | undefined {
  const id = parseUuid(text);
  return id && id[0] !== IMPORTED_MARK ? id : parseImportedId(text, namespace);
}

/** Of any version and variant. */
export function parseUuid(text: string): Buffer | undefined {
  return UUID.test(text) ? Buffer.from(text.replaceAll('-', ''), 'hex') : undefined;
}

/** 0xff ‖ first 7 bytes of SHA-256(namespace) ‖ the old id as a 64-bit number */
export function parseImportedId(text: string, namespace: string): Buffer | undefined {
  if (!DECIMAL.test(text) || BigInt(text) >= 2n ** 64n) return undefined;
  const id = Buffer.alloc(ID_BYTES, IMPORTED_MARK);
  createHash('sha256').update(namespace).digest().copy(id, 1, 0, 7);
  id.writeBigUInt64BE(BigInt(text), 8);
  return id;
}

export function formatCipherId(id: Buffer): string {
  if (id[0] === IMPORTED_MARK && id.length === ID_BYTES) return id.readBigUInt64BE(8).toString();
  const hex = id.toString('hex');
  return `${hex.slice(0, 8)}-${hex.slice(8, 12)}-${hex.slice(12, 16)}-${hex.slice(16, 20)}-${hex.slice(20)}`;
}
