import { randomInt } from 'node:crypto';
import { placeholders } from '../../common/database/database';
import { firstIdAt, timeOfId } from '../../crypto/cipher-id';
import type { Keyring } from '../keyring/keyring';

// The id of a subject key is a UUIDv8: time in ms (6) ‖ category tag (5) ‖ counter (5)
// The wrap covers the id, so no edit of a row moves its key to another category. And the id is
// known wherever the key is named: in a tombstone, a waiting shred, the journal and the trail.

const [TAG_START, TAG_END] = [6, 11];
const COUNTER_BYTES = 5;
const COUNTER_LIMIT = 2 ** (8 * COUNTER_BYTES);
const VERSION = 0x80;
const VARIANT = 0x80;

export const DEFAULT_CATEGORY = 'default';

/** The category tag in the column that holds a key's id. */
const categoryTagSql = (column: string) =>
  `SUBSTR(${column}, ${TAG_START + 1}, ${TAG_END - TAG_START})`;

/** Subjects, and optionally the one category of their keys that is meant. */
export interface SubjectSelection {
  hashes: Buffer[];
  categoryTag?: Buffer;
}

/** For a table with the columns `id` and `subject_hash`. */
export function selectionSql({ hashes, categoryTag }: SubjectSelection): [string, Buffer[]] {
  const ofSubjects = `subject_hash IN (${placeholders(hashes.length)})`;
  return categoryTag
    ? [`${ofSubjects} AND ${categoryTagSql('id')} = ?`, [...hashes, categoryTag]]
    : [ofSubjects, hashes];
}

/** It includes the UUID's version and variant, so the id of a value's own key has no such tag. */
export function categoryTagOf(keyring: Keyring, namespace: string, category: string): Buffer {
  // No namespace has a space in its name, so this is the hash of no subject.
  const tag = keyring.hashSubject(`category of ${namespace}`, category);
  tag.writeUInt8(VERSION | (tag.readUInt8(0) & 0x0f), 0);
  tag.writeUInt8(VARIANT | (tag.readUInt8(2) & 0x3f), 2);
  return tag.subarray(0, TAG_END - TAG_START);
}

let counter = randomInt(COUNTER_LIMIT);

export function newSubjectKeyId(time: number, categoryTag: Buffer): Buffer {
  const id = Buffer.concat([firstIdAt(time), categoryTag], TAG_END + COUNTER_BYTES);
  counter = (counter + 1) % COUNTER_LIMIT;
  id.writeUIntBE(counter, TAG_END, COUNTER_BYTES);
  return id;
}

export function isSubjectKeyId(id: Buffer): boolean {
  return ((id[TAG_START] ?? 0) & 0xf0) === VERSION && timeOfId(id) !== undefined;
}

/** No tag stands for all categories, and for the keys of single values too. */
export function isOfCategory(id: Buffer, categoryTag?: Buffer | null): boolean {
  return !categoryTag || categoryTag.compare(id, TAG_START, TAG_END) === 0;
}

/** For such a table too: no legal hold covers the row's key. */
export function isNotHeldSql(table: string): string {
  return `NOT EXISTS (
    SELECT 1 FROM restrictions held WHERE held.subject_hash = ${table}.subject_hash AND held.kind = 'hold'
      AND (held.category_tag IS NULL OR held.category_tag = ${categoryTagSql(`${table}.id`)}))`;
}
