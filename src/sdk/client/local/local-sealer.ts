import { isUtf8 } from 'node:buffer';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { FieldkeyError } from '../errors';
import {
  decodeAad,
  invalid,
  MAX_VALUE_BYTES,
  NOT_BASE64,
  readAad,
  readEncoding,
  readText,
  readValue,
  refuseUnknownFields,
  tooLarge,
} from '../inputs';
import { keyIdOf, openUnder, parseSealed, SEALED_OVERHEAD_BYTES, sealUnder } from '../sealed-value';
import type {
  Encoding,
  ItemError,
  OpenInput,
  OpenOptions,
  OpenResult,
  Sealer,
  SealInput,
} from '../types';
import type { Lease, Leases } from './leases';

const SEAL_FIELDS = ['data', 'subject', 'category', 'aad', 'aadEncoding', 'encoding'];
const OPEN_FIELDS = ['sealed', 'aad', 'aadEncoding', 'encoding'];
/** About 10 ms of work, after which the application's other work gets a turn. */
const VALUES_PER_TURN = 1000;

/** `/seal` and `/open` in the caller's process, with the same results and refusals. */
export class LocalSealer implements Sealer {
  constructor(private readonly leases: Leases) {}

  async seal(inputs: readonly SealInput[], options?: OpenOptions): Promise<string[]> {
    const items = inputs.map((input, at) => {
      const prefix = `items[${at}].`;
      refuseUnknownFields(input, SEAL_FIELDS, prefix);
      const { subject, category = 'default' } = input;
      // The service checks the rest of these two, when it leases their key.
      const owner = {
        subject: readText(subject, `${prefix}subject`),
        category: readText(category, `${prefix}category`),
      };
      return { owner, value: readValue(input, prefix), aad: readAad(input, prefix) };
    });
    const keys = await this.leases.toSeal(
      items.map(({ owner }) => owner),
      options,
    );
    return inTurns(items, options, ({ value, aad }, at) => {
      const key = keys[at] as Lease;
      if ('secret' in key) return sealUnder(key, value, aad);
      throw new FieldkeyError(key.code, key.detail, { field: `items[${at}]` });
    });
  }

  async open(inputs: readonly OpenInput[], options?: OpenOptions): Promise<OpenResult[]> {
    const keyIds: string[] = [];
    const items = inputs.map((input, at) => {
      const item = readOpenInput(input, `items[${at}].`);
      if (!('error' in item)) keyIds.push(uuidOf(keyIdOf(item.sealed)));
      return item;
    });
    const keys = await this.leases.toOpen(keyIds, options);
    let used = 0;
    return inTurns(items, options, (item) =>
      'error' in item ? item : openWith(keys[used++] as Lease, item),
    );
  }
}

interface Readable {
  sealed: Buffer;
  aad?: Buffer;
  encoding: Encoding;
}

/** A fault of the call is thrown, and one of the stored value fails that item alone. */
function readOpenInput(input: OpenInput, prefix: string): Readable | { error: ItemError } {
  refuseUnknownFields(input, OPEN_FIELDS, prefix);
  const encoding = readEncoding(input.encoding, `${prefix}encoding`);
  const aad = decodeAad(input, prefix);
  const sealed = parseSealed(readText(input.sealed, `${prefix}sealed`));
  if (!sealed)
    return failure(invalid('sealed', 'must be a whole value from /seal, exactly as it was given'));
  if (sealed.length > MAX_VALUE_BYTES + SEALED_OVERHEAD_BYTES)
    return failure(tooLarge('sealed', MAX_VALUE_BYTES));
  return { sealed, aad, encoding };
}

function openWith(key: Lease, { sealed, aad, encoding }: Readable): OpenResult {
  if (!('secret' in key)) return { error: key };
  if (!aad) return failure(invalid('aad', NOT_BASE64));
  const value = openUnder(key.secret, sealed, aad);
  if (!value)
    return {
      error: { code: 'decryption_failed', detail: 'The value, the AAD and the key do not match' },
    };
  if (encoding === 'utf8' && !isUtf8(value))
    return failure(invalid('encoding', 'must be "base64" for this value, which is binary'));
  return { data: value.toString(encoding) };
}

function failure({ code, message }: FieldkeyError): { error: ItemError } {
  return { error: { code, detail: message } };
}

function uuidOf(id: Buffer): string {
  const hex = id.toString('hex');
  return `${hex.slice(0, 8)}-${hex.slice(8, 12)}-${hex.slice(12, 16)}-${hex.slice(16, 20)}-${hex.slice(20)}`;
}

async function inTurns<Item, Result>(
  items: Item[],
  { signal }: OpenOptions = {},
  work: (item: Item, at: number) => Result,
): Promise<Result[]> {
  signal?.throwIfAborted();
  const results: Result[] = [];
  for (let at = 0; at < items.length; at++) {
    if (at > 0 && at % VALUES_PER_TURN === 0) await nextTurn(undefined, { signal });
    results.push(work(items[at] as Item, at));
  }
  return results;
}
