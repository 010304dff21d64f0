import { createHash } from 'node:crypto';
import { v7 as uuidV7 } from 'uuid';

const ID_BYTES = 16;
// As the start of a UUIDv7 this is a date past the year 10000, so the two kinds cannot meet.
const IMPORTED_MARK = 0xff;
const UUID = /^(?!ff)[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}$/i;
const DECIMAL = /^\d{1,20}$/;

/** Stands in for an id that did not parse, and matches no row. */
export const NO_CIPHER_ID = Buffer.of(0);

export function newCipherId(): Buffer {
  return uuidV7(undefined, Buffer.allocUnsafe(ID_BYTES));
}

/** The stored form of a cipher id, or undefined for a text that no key can have as its id. */
export function parseCipherId(text: string, namespace: string): Buffer | undefined {
  if (UUID.test(text)) return Buffer.from(text.replaceAll('-', ''), 'hex');
  return parseImportedId(text, namespace);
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
