import { valueOf, type Values } from '../model/column';
import type { Connection, Model } from '../model/model';
import { putStoredValue, storedValueOf } from '../model/stored-value';
import type { Cell } from './field-cipher';
import { clearOldColumns, leftoverOf } from './old-column';
import { placeholderFor } from './placeholders';
import { type Change, Table } from './table';

/** Empties what these cells hold in the clear: masks, indexes and old columns. `isRemoved` adds the value. */
export async function clear(
  own: Connection,
  model: Model,
  cells: Cell[],
  isRemoved: (cell: Cell) => boolean,
): Promise<void> {
  const changes: Change[] = [];
  const withLeftover: Cell[] = [];
  for (const cell of cells) {
    const { field, row } = cell;
    const columns: Values = new Map();
    const { cipherText, cipherId } = isRemoved(cell)
      ? { cipherText: '', cipherId: '' }
      : storedValueOf(field, row);
    const isFilled = field.isMoving && valueOf(row, field.column) !== null;
    for (const column of [...field.derived, ...(isFilled ? [field.column] : [])])
      columns.set(column, await placeholderFor(own, field, column));
    // A dead key marks a value as erased. One that has no key gets an empty ciphertext.
    if (isFilled || isRemoved(cell))
      putStoredValue(columns, field, {
        cipherText: cipherText ?? '',
        cipherId: cipherId ?? '',
        mark: 'cleared',
      });
    const leftover = await leftoverOf(own, field);
    if (leftover?.clearable) withLeftover.push(cell);
    if (!field.isSealed && (leftover?.clearable || (leftover && cipherText === null)))
      putStoredValue(columns, field, { cipherText, cipherId, mark: leftover.onUpdate });
    if (columns.size > 0) changes.push({ row, columns });
  }
  await new Table(own, model).update(changes);
  await clearOldColumns(own, withLeftover);
}
