import { invalid } from '../../common/base/errors';
import { decodeBase64 } from '../../crypto/base64';
import { parseImportedId } from '../../crypto/cipher-id';
import type { Columns } from '../../tables/header';
import { type ImportedKey, IV_LENGTHS, SECRET_LENGTHS } from '../keys/imported-key';
import { toStandardBase64 } from '../keys/imported-value';

export type KeyColumn = 'id' | 'iv' | 'secure_key';

export const KEY_COLUMNS: Columns<KeyColumn> = {
  aliases: { id: ['cipher id'], iv: ['nonce'], secure_key: ['key', 'secret key'] },
  required: [['id'], ['iv'], ['secure_key']],
};

export interface KeyLine extends Omit<ImportedKey, 'codePage'> {
  line: number;
  key: string;
  id: Buffer;
}

export function readKeyLine(
  cells: Record<KeyColumn, string>,
  line: number,
  namespace: string,
): KeyLine {
  const id = parseImportedId(withoutFraction(tidy(cells.id)), namespace);
  if (!id) throw invalid('id', 'must be a whole number below 2^64');
  const secret = readBytes(cells.secure_key, SECRET_LENGTHS);
  if (!secret) throw invalid('secure_key', 'must be 16, 24 or 32 bytes in Base64 or hex');
  const iv = readBytes(cells.iv, IV_LENGTHS);
  if (!iv) throw invalid('iv', 'must be 12 to 16 bytes in Base64 or hex');
  return { line, key: id.toString('hex'), id, secret, iv };
}

// Some Java encoders end Base64 with a line break, which an export may write as \n.
function tidy(cell: string): string {
  return cell.trim().replace(/^'|(\r|\\r)?\\n$/g, '');
}

/** pandas writes a column of ids as floats once one is missing. */
function withoutFraction(id: string): string {
  const [, whole] = /^(\d+)\.0+$/.exec(id) ?? [];
  if (whole && !Number.isSafeInteger(Number(whole)))
    throw invalid('id', 'was exported as a float, and may have lost digits');
  return whole ?? id;
}

// Only 32 hex digits are also Base64 of a fitting length, and a random key is never spelt so.
function readBytes(cell: string, lengths: number[]): Buffer | undefined {
  const text = tidy(cell);
  const [, hex] = /^(?:0x|\\x)?((?:[0-9a-f]{2})+)$/i.exec(text) ?? [];
  const readings = [Buffer.from(hex ?? '', 'hex'), decodeBase64(toStandardBase64(text))];
  return readings.find((bytes) => bytes && lengths.includes(bytes.length));
}
