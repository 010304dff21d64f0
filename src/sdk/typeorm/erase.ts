import type { EntityMetadata, QueryRunner } from 'typeorm';
import { type Attribution, isFieldkeyError } from '../client';
import { CipherText } from './model/column-guard';
import type { Field } from './model/field';
import { fieldsOf } from './model/fields-of';
import { type Row, valueOf, type Values } from './model/orm';
import { placeholdersOf, CLEARED } from './rows/placeholders';
import { type FieldCipher, isOutdated } from './rows/field-cipher';
import { atomically } from './rows/own-runner';
import { Table } from './rows/table';

/** Shreds before it clears, so that a failure in between leaves nothing readable and can be retried. */
export async function eraseRow(
  runner: QueryRunner,
  cipher: FieldCipher,
  entity: EntityMetadata,
  id: Row,
  attribution: Attribution,
): Promise<number> {
  const fields = fieldsOf(entity);
  fields[0]?.idOf(id);
  const placeholder = await placeholdersOf(runner, entity);
  return atomically(runner, async (own) => {
    const table = new Table(own, entity);
    // Locked, so that a backfill cannot store a new key between the two steps.
    const [stored] = (await table.byIds([id], 'FOR UPDATE')).values();
    if (stored) for (const field of fields) await encryptOldValue(cipher, field, stored);
    const keyOf = (field: Field) => stored && (valueOf(stored, field.cipherId) as string | null);
    const subjects = fields
      .filter((field) => !stored || keyOf(field) || field.subjectIfKnown(stored))
      .flatMap((field) => field.subjectsToErase(stored ?? id));
    let shredded = 0;
    for (const subject of new Set(subjects))
      shredded += await cipher.client.shred({ subject, ...attribution });
    // The keys in use as well, in case one was filed under another subject.
    const cipherIds = fields.flatMap((field) => keyOf(field) || []);
    shredded += await cipher.client.shred({ cipherIds, ...attribution });
    if (!stored) return shredded;

    const columns: Values = new Map();
    for (const field of fields) {
      for (const column of field.derived) columns.set(column, placeholder(field, column));
      if (!field.isMoving || valueOf(stored, field.column) === null) continue;
      // A dead key marks a value as erased. One that has no key gets an empty ciphertext.
      const text = (valueOf(stored, field.cipherText) as CipherText | null)?.text ?? '';
      columns
        .set(field.column, placeholder(field, field.column))
        .set(field.cipherText, new CipherText(text && CLEARED + text.replace(CLEARED, '')))
        .set(field.cipherId, keyOf(field) ?? '');
    }
    if (columns.size > 0) await table.update([{ row: stored, columns }]);
    return shredded;
  });
}

/** Encrypts what only the old column holds, so that undoing the shred brings that back too. */
async function encryptOldValue(cipher: FieldCipher, field: Field, row: Row): Promise<void> {
  if (!field.isMoving) return;
  try {
    const [reading] = await cipher.read([{ field, row }]);
    if (!reading || reading.value === null || !isOutdated(reading)) return;
    const columns: Values = new Map();
    await cipher.encrypt([{ ...reading, columns }]);
    for (const [column, value] of columns) column.setEntityValue(row, value);
  } catch (error) {
    // A value that can never be encrypted must still be erased.
    if (isFieldkeyError(error, 'unavailable', 'rate_limited', 'timeout', 'network')) throw error;
  }
}
