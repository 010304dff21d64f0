import { types } from 'node:util';
import type { Attribution } from '../client';
import type { Attachment } from './attachments';
import { groupBy } from './lists';
import type { Row } from './model/column';
import type { Connection } from './model/model';
import { Table } from './rows/table';
import { cellsOf, findRows, namesOf } from './subject-rows';

/** A person's rows by the name of their table. It holds nothing but JSON. */
export type SubjectExport = Record<string, Row[]>;

/** A field of the same row that has another subject is someone else's, and is left out. */
export async function exportSubject(
  own: Attachment,
  connection: Connection,
  subject: string,
  { actor, reason }: Attribution,
): Promise<SubjectExport> {
  const { inScope, outside } = namesOf(own, subject);
  const subjects = new Set([...inScope, ...outside]);
  const cipher = own.cipher.on(connection);
  const all: SubjectExport = {};
  // Several classes may share a table.
  const tables = groupBy(own.database.models, ({ tablePath }) => tablePath);
  const names = [...tables.values()].map((models) => models[0]?.tableName);
  for (const [path, models] of tables) {
    const bare = models[0]?.tableName ?? path;
    const name = names.indexOf(bare) === names.lastIndexOf(bare) ? bare : path;
    const exported = new Map<string, Row>();
    for (const model of models) {
      const { exportedColumns, needed } = model;
      const target = await findRows(connection, model, subjects, cipher.scope);
      const table = new Table(connection, model, [...new Set([...exportedColumns, ...needed])]);
      const cells = cellsOf(target, [...(await table.byIds(target.rows)).values()]);
      const readings = await cipher.client.withContext({ actor, reason }, () => cipher.read(cells));
      for (const [row, values] of groupBy(readings, (reading) => reading.row)) {
        const json = exported.get(table.keyOf(row)) ?? {};
        exported.set(table.keyOf(row), json);
        for (const column of exportedColumns)
          json[column.propertyPath] = toJson(model.keyValueOf(row, column));
        for (const reading of values) {
          cipher.reportDamage(reading);
          if (reading.value !== undefined) json[reading.field.property] = toJson(reading.value);
        }
      }
    }
    const byId = new Intl.Collator('en', { numeric: true });
    all[name] = [...exported].sort(([one], [two]) => byId.compare(one, two)).map(([, row]) => row);
  }
  return all;
}

function toJson(value: unknown): unknown {
  if (types.isUint8Array(value)) return Buffer.from(value).toString('base64');
  if (typeof value === 'bigint') return String(value);
  if (Array.isArray(value)) return value.map(toJson);
  return JSON.parse(JSON.stringify(value ?? null));
}
