import type { StreamableFile } from '@nestjs/common';
import { isUtf8 } from 'node:buffer';
import { invalid, Problem, tooLarge } from '../common/base/errors';
import { KIB, LIMITS } from '../common/base/limits';
import { itemError } from '../common/http/item-error';
import { streamJson } from '../common/http/json-stream';
import { TAG_BYTES } from '../crypto/aes-gcm';
import { decodeBase64 } from '../crypto/base64';
import { parseSealed, SEALED_OVERHEAD_BYTES } from '../sdk/client/sealed-value';
import type { DecryptedBatch, Encoding, PlainValue } from './cipher.dto';

// Between the text of requests and answers and the bytes that are encrypted.

const NOT_BASE64 = 'must be standard Base64, with padding and without white space';
const TOO_LONG = `may hold at most ${LIMITS.valueBytes} bytes`;
/** The id, the field names and the punctuation of one item of a decrypt batch. */
const DECRYPT_ITEM_OVERHEAD = 128;

export function readValue({ data, encoding }: PlainValue, field: string): Buffer {
  const value = encoding === 'base64' ? decodeBase64(data) : Buffer.from(data);
  if (!value) throw invalid(field, NOT_BASE64);
  if (value.length > LIMITS.valueBytes) throw tooLarge(field, TOO_LONG);
  return value;
}

export function writeValue(value: Buffer, encoding: Encoding = 'utf8'): string {
  if (encoding === 'utf8' && !isUtf8(value))
    throw invalid('encoding', 'must be "base64" for this value, which is binary');
  return value.toString(encoding);
}

export function readAad(
  { aad = '', aadEncoding }: Pick<PlainValue, 'aad' | 'aadEncoding'>,
  field = 'aad',
): Buffer {
  const bytes = aadEncoding === 'base64' ? decodeBase64(aad) : Buffer.from(aad);
  if (!bytes) throw invalid(field, NOT_BASE64);
  return bytes;
}

export function readCipherText(cipherText: string): Buffer {
  const sealed = decodeBase64(cipherText);
  if (!sealed) throw invalid('cipherText', NOT_BASE64);
  if (sealed.length > LIMITS.valueBytes + TAG_BYTES) throw tooLarge('cipherText', TOO_LONG);
  return sealed;
}

export function readSealed(text: string): Buffer {
  const sealed = parseSealed(text);
  if (!sealed) throw invalid('sealed', 'must be a whole value from /seal, exactly as it was given');
  if (sealed.length > LIMITS.valueBytes + SEALED_OVERHEAD_BYTES) throw tooLarge('sealed', TOO_LONG);
  return sealed;
}

/** For one item of a batch, whose refusal fails no other and goes into the batch's own entries. */
export function orRefusal<Result>(work: () => Result): Result | Problem {
  try {
    return work();
  } catch (error) {
    if (!(error instanceof Problem)) throw error;
    error.recorded = true;
    return error;
  }
}

export function writeValues(values: (string | Problem)[]): DecryptedBatch | StreamableFile {
  let characters = 0;
  const results = values.map((data) => {
    if (data instanceof Problem) return itemError(data);
    characters += data.length;
    return { data };
  });
  // Escaping can make values six times as long, which is too much to hold in one piece.
  return characters > 256 * KIB ? streamJson({ results }, 'results') : { results };
}

/** Base64 grows by a third, so a batch that fits on the way in may not fit on the way back. */
export function assertBatchCanReturn(items: PlainValue[]): void {
  let bytes = 0;
  for (const { data, encoding, aad = '', aadEncoding } of items) {
    const cipherText = 4 * Math.ceil((Buffer.byteLength(data, encoding) + TAG_BYTES) / 3);
    bytes += cipherText + Buffer.byteLength(JSON.stringify(aad)) + DECRYPT_ITEM_OVERHEAD;
    if (aadEncoding) bytes += ',"aadEncoding":"base64"'.length;
  }
  if (bytes > LIMITS.bodyBytes)
    throw tooLarge(
      'items',
      `would need more than ${LIMITS.bodyBytes} bytes to decrypt; split them`,
    );
}
