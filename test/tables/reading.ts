import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { NO_PROGRESS } from '../../src/tables/source';
import { Table } from '../../src/tables/table-reader';
import { USER_COLUMNS } from '../../src/users/transfer/user-columns';
import { temporaryFolder } from '../support/resources';

export const sample = (name) => join(__dirname, '../samples', name);
export const scratchFile = join(temporaryFolder(), 'users');

export async function readPath(path, { encoding, mapped, ...layout } = {}) {
  const rows = [];
  const table = await Table.open(path, { ...USER_COLUMNS, mapped }, encoding, layout);
  for await (const row of table.rows(NO_PROGRESS)) rows.push(row);
  return rows;
}

export function read(content, options) {
  writeFileSync(scratchFile, content);
  return readPath(scratchFile, options);
}

/** What the import prints of how it reads the file. */
export async function describing(content, layout = {}) {
  writeFileSync(scratchFile, content);
  return (await Table.open(scratchFile, USER_COLUMNS, layout.encoding, layout)).source.description;
}

/** Each row as username, password, name and ID number, or as its fault. */
export const valuesOf = (rows) =>
  rows.map(
    ({ cells, fault }) => fault ?? [cells.username, cells.password, cells.name, cells.idcard],
  );
