import type { Attachment } from './attachments';
import { groupBy } from './lists';
import type { Row } from './model/column';
import type { Field } from './model/field';
import type { Connection, Model } from './model/model';
import { Table } from './rows/table';

/** Some rows of one model, and which of their fields are meant. */
export interface Target {
  model: Model;
  rows: Row[];
  fieldsIn(row: Row): Field[];
}

/** The names under which a person's values may be. */
export interface Names {
  inScope: string[];
  /** These lack our scope, so another tenant may use them too. */
  outside: string[];
}

const ROWS_PER_SCAN = 1000;

/** Takes a subject with its scope or without. */
export function namesOf({ database, cipher: { scope } }: Attachment, subject: string): Names {
  // What `patient/${id}` gives for a missing id would match nobody, and look like success.
  if (typeof subject !== 'string' || /(^|\/undefined)$/.test(subject))
    throw new TypeError('This call needs a whole subject, such as patient/30');
  if (scope === undefined) return { inScope: [subject], outside: [] };
  const hasScope = database.models.some(({ fields }) =>
    fields.some(({ owner }) => owner.idIn(subject, scope) !== undefined),
  );
  const unscoped = hasScope ? subject.slice(scope.length + 1) : subject;
  return { inScope: [`${scope}/${unscoped}`], outside: [unscoped] };
}

/** The rows in which one of `fields` has one of these subjects. */
export async function findRows(
  connection: Connection,
  model: Model,
  subjects: Set<string>,
  scope?: string,
  fields = model.fields,
): Promise<Target> {
  const fieldsIn = (row: Row) =>
    fields.filter((field) => subjects.has(field.storedSubject(row, scope) ?? ''));
  const lookups = fields.flatMap(({ owner }) =>
    [...subjects].flatMap((subject) => owner.lookupFor(subject, scope) ?? []),
  );
  const found = new Map<string, Row>();
  const table = new Table(connection, model);
  const keep = (rows: Row[]) => {
    for (const row of rows) if (fieldsIn(row).length > 0) found.set(table.keyOf(row), row);
    return rows;
  };
  const byId = lookups.filter((lookup) => lookup !== 'scan');
  if (byId.length < lookups.length) {
    let rows: Row[] = [];
    do rows = keep(await table.after(rows.at(-1), ROWS_PER_SCAN));
    while (rows.length === ROWS_PER_SCAN);
  } else
    for (const [column, own] of groupBy(byId, (lookup) => lookup.column))
      keep(await table.withIds(column, [...new Set(own.map(({ id }) => id))]));
  return { model, rows: [...found.values()], fieldsIn };
}

export const cellsOf = (target: Target, rows = target.rows) =>
  rows.flatMap((row) => target.fieldsIn(row).map((field) => ({ field, row })));
