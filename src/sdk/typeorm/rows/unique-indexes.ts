import type { QueryRunner } from 'typeorm';
import type { Field } from '../model/field';
import { groupBy, valueOf } from '../model/orm';
import { placeholdersOf } from './placeholders';
import type { FieldCipher, Write } from './field-cipher';
import { Table } from './table';

function uniqueIndexesOf({ entity, indexes }: Field) {
  const uniques = [...entity.uniques, ...entity.indices.filter(({ isUnique }) => isUnique)];
  return indexes.filter(({ column }) => uniques.some(({ columns }) => columns.includes(column)));
}

/**
 * Takes the hashes that these writes need from rows that no longer hold the value: their key was
 * shredded, or older code changed the column that is being moved.
 */
export async function freeUniqueIndexes(
  runner: QueryRunner,
  cipher: FieldCipher,
  writes: Write[],
): Promise<void> {
  for (const [field, own] of groupBy(writes, (write) => write.field))
    for (const { column } of uniqueIndexesOf(field)) {
      const table = new Table(runner, field.entity);
      const wanted = own.map(({ columns }) => columns.get(column)).filter(Boolean);
      const holders = await table.withValues(column, wanted);
      const readings = await cipher.read(holders.map((row) => ({ field, row })));
      // A damaged value may yet be restored, so it keeps its hash.
      const current: Write[] = readings
        .filter(({ value }) => value !== undefined)
        .map((reading) => ({ ...reading, columns: new Map() }));
      await cipher.derive(current);
      const outdated = current.filter(
        ({ row, columns }) => columns.get(column) !== valueOf(row, column),
      );
      if (outdated.length === 0) continue;
      const placeholder = await placeholdersOf(runner, field.entity);
      for (const { row } of outdated) await table.replace(row, column, placeholder(field, column));
    }
}
