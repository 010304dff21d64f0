import { type RecordBinding, recordContext, unwrap, wrap } from '../../crypto/key-wrap';
import type { RecordKey } from '../../crypto/record-key';
import type { OpenKey } from '../keyring/keyring';

// A key is live, then waits if its namespace has an undo window, and is then destroyed.
// Only an undo leads back, from waiting to live.

interface Wrapped extends RecordBinding {
  wrappingKeyId: Buffer;
  wrappedKey: Buffer;
}

export interface LiveKey extends Wrapped {
  state: 'live';
  subjectHash: Buffer | null;
}

/** Refused like a destroyed key. Its subject is kept with the shreds that it waits under. */
export interface WaitingKey extends Wrapped {
  state: 'waiting';
}

/** A tombstone, so that "erased" differs from "lost". */
export interface DestroyedKey {
  state: 'destroyed';
  id: Buffer;
  namespace: string;
}

export type KeyRow = LiveKey | WaitingKey | DestroyedKey;
export type KeyState = KeyRow['state'];
export type WrappedKey = LiveKey | WaitingKey;

/** Everything in a live row except the key itself. */
export type KeyAttributes = Pick<LiveKey, 'id' | 'namespace' | 'subjectHash' | 'expiresAt'>;

export function holdsKey(row?: KeyRow): row is WrappedKey {
  return row !== undefined && row.state !== 'destroyed';
}

export function liveRow(
  { id, namespace, subjectHash, expiresAt }: KeyAttributes,
  scheme: number,
  wrappingKeyId: Buffer,
  wrappedKey: Buffer,
): LiveKey {
  return {
    state: 'live',
    id,
    namespace,
    scheme,
    wrappingKeyId,
    wrappedKey,
    subjectHash,
    expiresAt,
  };
}

export function wrapRow(wrapping: OpenKey, key: RecordKey, attributes: KeyAttributes): LiveKey {
  return liveRow(attributes, key.scheme, wrapping.id, wrapKey(wrapping, key, attributes));
}

/** The same row in the same state, with its key wrapped anew. */
export function rewrapRow<Row extends WrappedKey>(
  wrapping: OpenKey,
  key: RecordKey,
  row: Row,
): Row {
  const wrappedKey = wrapKey(wrapping, key, row);
  return { ...row, scheme: key.scheme, wrappingKeyId: wrapping.id, wrappedKey };
}

/** Undefined for a damaged row, whatever has become of its columns. */
export function unwrapRow(wrapping: OpenKey | undefined, row: WrappedKey): RecordKey | undefined {
  const isWhole =
    Buffer.isBuffer(row.wrappedKey) &&
    typeof row.namespace === 'string' &&
    row.scheme === (row.scheme & 0xff) &&
    (row.expiresAt === null || (Number.isSafeInteger(row.expiresAt) && row.expiresAt > 0));
  if (!wrapping || !isWhole) return undefined;
  const material = unwrap(wrapping.key, row.id, row.wrappedKey, recordContext(row));
  return material && { scheme: row.scheme, material };
}

function wrapKey(
  wrapping: OpenKey,
  { scheme, material }: RecordKey,
  { id, namespace, expiresAt }: Omit<RecordBinding, 'scheme'>,
): Buffer {
  return wrap(wrapping.key, id, material, recordContext({ id, namespace, scheme, expiresAt }));
}
