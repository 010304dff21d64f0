// header = "fieldkey-file/1\n" ‖ the file key as a sealed value (122 characters) ‖ "\n"
import { parseSealed } from '../sealed-value';

const FIRST_LINE = 'fieldkey-file/1\n';
const SEALED_KEY_CHARACTERS = 122;

export const FILE_KEY_BYTES = 32;
export const HEADER_BYTES = FIRST_LINE.length + SEALED_KEY_CHARACTERS + 1;

export function writeHeader(sealedKey: string): Buffer {
  return Buffer.from(`${FIRST_LINE}${sealedKey}\n`, 'latin1');
}

/** The sealed file key, or undefined for anything that `writeHeader` would not write. */
export function parseHeader(header: Buffer): string | undefined {
  const sealedKey = header.toString('latin1', FIRST_LINE.length, HEADER_BYTES - 1);
  const isExact = header.length === HEADER_BYTES && writeHeader(sealedKey).equals(header);
  return isExact && parseSealed(sealedKey) ? sealedKey : undefined;
}

/** Whether these bytes could be the start of a file. */
export function beginsLikeHeader(bytes: Buffer): boolean {
  return FIRST_LINE.startsWith(bytes.toString('latin1', 0, FIRST_LINE.length));
}

/** The prefix keeps an ordinary value from passing as a file key, and a file key as a value. */
export function fileKeyAad(aad: Buffer): Buffer {
  return Buffer.concat([Buffer.from(FIRST_LINE), aad]);
}
