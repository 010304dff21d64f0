import { randomUUID } from 'node:crypto';
import { type EncryptedTables, groupBy, type PlainModel } from '../core';
import { isGiven } from './arguments';
import type { Session } from './session';
import type { WrittenRow } from './writing';

/** An identity column that is GENERATED ALWAYS refuses an id from outside. */
const TAKES_DRAWN_IDS = `SELECT 1 AS yes FROM pg_attribute
  WHERE attrelid = $1::text::regclass AND attname = $2::text AND attidentity <> 'a'
    AND pg_get_serial_sequence($1, $2) IS NOT NULL`;
const takesDrawnIds = new WeakMap<PlainModel, boolean>();

/** Gives new rows the ids that subjects need, where possible. That saves them a second step. */
export async function drawIds(tables: EncryptedTables, session: Session, rows: WrittenRow[]) {
  for (const [model, all] of groupBy(rows, (row) => row.model)) {
    const { table, schema, relations } = model;
    const [id = '', second] = schema.ids;
    const scalar = schema.scalars[id];
    const isForeign = [...relations.values()].some(({ keys }) => id in keys);
    if (second || isForeign || !(model.subjects.has(id) || model.referenced.has(id))) continue;
    const lacking = all.filter(({ isNew, data }) => isNew && !isGiven(data[id]));
    const give = (row: WrittenRow, value: unknown) => (row.data[id] = row.keys[id] = value);
    if (scalar?.generatedBy === 'uuid(4)' && scalar.nativeType !== 'Char')
      for (const row of lacking) give(row, randomUUID());
    if (scalar?.generatedBy !== 'autoincrement()' || table?.dialect !== 'postgres') continue;

    // Prisma takes no such id beside a relation that stands for one of the row's foreign keys.
    const keyed = [...relations].filter(([, { keys }]) => Object.keys(keys).length > 0);
    const able = lacking.filter(({ data }) => !keyed.some(([name]) => isGiven(data[name])));
    if (able.length === 0) continue;
    if (!takesDrawnIds.has(table)) {
      const found = await session.query(TAKES_DRAWN_IDS, [table.quotedPath, scalar.column]);
      takesDrawnIds.set(table, found.length > 0);
    }
    if (!takesDrawnIds.get(table)) continue;
    const ids = await tables.drawIds(session, table, able.length);
    able.forEach((row, at) =>
      give(row, (scalar.type === 'Int' ? Number : BigInt)(ids[at] as string)),
    );
  }
}
