import { groupBy } from '../lists';
import { type Row, valueOf } from '../model/column';
import type { Connection } from '../model/model';
import type { FieldCipher, Write } from './field-cipher';
import { placeholderFor } from './placeholders';
import { Table } from './table';

/**
 * Takes the hashes that these writes need from rows that no longer hold the value: their key was
 * shredded, or older code changed the column that is being moved.
 */
export async function freeUniqueIndexes(
  connection: Connection,
  cipher: FieldCipher,
  writes: Write[],
): Promise<void> {
  for (const [field, own] of groupBy(writes, (write) => write.field))
    for (const { column } of field.indexes) {
      if (!field.model.isUnique(column)) continue;
      const table = new Table(connection, field.model);
      const wanted = own.map(({ columns }) => columns.get(column)).filter(Boolean);
      // A row that keeps its own hash takes it from nobody.
      const keeps = (holder: Row) =>
        own.some(
          ({ row, columns }) =>
            columns.get(column) === valueOf(holder, column) &&
            field.model.primaryColumns.every((id) => valueOf(row, id) === valueOf(holder, id)),
        );
      const holders = (await table.withValues(column, wanted)).filter((row) => !keeps(row));
      const readings = await cipher.read(holders.map((row) => ({ field, row })));
      // A damaged value may yet be restored, so it keeps its hash.
      const current: Write[] = readings
        .filter(({ value }) => value !== undefined)
        .map((reading) => ({ ...reading, columns: new Map() }));
      await cipher.derive(current);
      const outdated = current.filter(
        ({ row, columns }) => columns.get(column) !== valueOf(row, column),
      );
      for (const { row } of outdated)
        await table.replace(row, column, await placeholderFor(connection, field, column));
    }
}
