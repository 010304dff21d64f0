import { FieldkeyError, type FieldkeyErrorCode } from '../client';

/** A query or a schema change that would store plaintext, lose a value or give a wrong result. */
export class UnencryptedWriteError extends Error {
  override readonly name = 'UnencryptedWriteError';
}

/** A copy of a row, read before its erasure, would bring the erased value back. */
export class ErasedValueError extends Error {
  override readonly name = 'ErasedValueError';
}

export interface DamagedValue {
  entity: string;
  /** The row's primary key, such as `{ id: 7 }`. */
  id: Record<string, unknown>;
  property: string;
  code: FieldkeyErrorCode;
  reason: string;
}

/** A stored value that does not decrypt, although it was not erased. */
export class DamagedValueError extends FieldkeyError {
  readonly entity: string;
  readonly id: Record<string, unknown>;
  readonly property: string;

  constructor({ entity, id, property, code, reason }: DamagedValue) {
    const ids = Object.values(id).map((part) =>
      typeof part === 'bigint' ? String(part) : JSON.stringify(part),
    );
    super(code, `${entity}.${property} of the row with id ${ids.join(', ')} is damaged: ${reason}`);
    [this.entity, this.id, this.property] = [entity, id, property];
  }
}

/** Node prints it, and `process.on('warning')` receives it. */
export function warn(code: string, message: string): void {
  process.emitWarning(message, { type: 'FieldkeyWarning', code });
}

const warned = new WeakMap<object, Set<string>>();
/** Queries that are built from input could otherwise fill the memory and the log. */
const MAX_WARNINGS = 1000;

/** True the first time that it is asked about this topic of this owner. */
export function isFirstWarning(owner: object, topic: string): boolean {
  const topics = warned.get(owner) ?? new Set();
  if (topics.has(topic) || topics.size >= MAX_WARNINGS) return false;
  warned.set(owner, topics.add(topic));
  return true;
}
