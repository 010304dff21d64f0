import { UnencryptedWriteError } from '../core';
import { assigning, Edit, findTargets } from './changes';
import { comparisonOf, isValue, textOf } from './guard';
import { type Column, type Config, type Dialect, drizzle, is, type Sql, type Table } from './orm';
import { withSubjects } from './results';
import type { Run, Staged } from './run';
import type { EncryptedTable } from './schema';

/** An update of an encrypted value, or of a column that its subject depends on. */
export async function stageUpdate(run: Run, config: Config): Promise<Staged> {
  const { handle } = run;
  const { schema, tables } = handle.shared;
  const table = schema.get(config.table);
  const alias = config.table as Table;
  const edit = new Edit(run, table, config.set ?? {});
  const { keys, rest } = edit;
  const label = table.labelFor(keys.length > 0 ? keys : Object.keys(config.set ?? {}));
  const { fields, shape } = withSubjects(schema, config.returning ?? [], config);
  const returning = config.returning && fields;
  const stage = async (dialect: Dialect, where: Sql | undefined, texts: Staged['texts']) => {
    const own = { ...config, set: rest, where, returning };
    const sql = handle.db.dialect.buildUpdateQuery.call(dialect, own);
    return {
      sql: await run.check(sql, { kind: 'update', config }),
      fields: returning,
      shape,
      texts,
    };
  };

  if (keys.length === 0) {
    if (Object.keys(rest).length === 0)
      throw new UnencryptedWriteError(`${label} fills its mask and indexes; set the value instead`);
    return stage(handle.shared.dialect, config.where, new Map());
  }

  const given = edit.valuesFor();
  const inBulk = () =>
    new UnencryptedWriteError(
      `${label} is sealed for each row's subject, so ${keys.join(' and ')} cannot be updated in bulk; update one row at a time, with eq() on its id or a unique column, and without from() or with()`,
    );
  const { where: unchecked } = config;
  if (!unchecked || config.from || config.withList?.length || !isOneRow(table, unchecked))
    throw inBulk();
  const where = await run.check(unchecked);
  const targets = await findTargets(run, table, { table: alias, where, limit: 2 });
  if (targets.length > 1) throw inBulk();
  const { model } = table;
  const sealed = await tables.seal(
    handle,
    targets.map(({ stored }) => ({ model, given, stored })),
  );
  const dialect = assigning(run, table, alias, { targets, rows: sealed.rows, rest });
  return stage(dialect, where, sealed.texts);
}

/** Judged by the condition and not by the rows, so that it fails in a test as it would later. */
function isOneRow(table: EncryptedTable, where: Sql): boolean {
  const fixed = equatedIn(where).flatMap((column) => table.comparedBy(column));
  return table.keys.some((key) => key.every((property) => fixed.includes(property)));
}

/** The columns that a condition, or any part of an `and()`, holds equal to one value. */
function equatedIn(condition: Sql): Column[] {
  const { column, operator, operands = [] } = comparisonOf(condition) ?? {};
  const values = operator === 'in' && Array.isArray(operands[0]) ? operands[0] : undefined;
  const isOne = operator === '=' ? operands.every(isValue) : values?.length === 1;
  if (column) return isOne ? [column] : [];
  const parts = condition.queryChunks.filter(
    (it) => !/^[\s()]*(and\s*)?$/i.test(textOf(it) ?? '?'),
  );
  return parts.every((part) => is(part, drizzle.SQL)) ? parts.flatMap(equatedIn) : [];
}
