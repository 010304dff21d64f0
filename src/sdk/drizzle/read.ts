import { declarationOf } from './column';
import type { Shared } from './handle';
import { type Config, override, type Sql } from './orm';
import { withSubjects } from './results';
import type { Staged } from './run';
import { resultOf, statements } from './statements';

const hasEncrypted = (config: Config) => resultOf(config).some(({ field }) => declarationOf(field));

/** Gives a whole query the columns that opening its result takes. It is yet to be checked. */
export function planRead(shared: Shared, root: Sql): Staged {
  const statement = statements.get(root);
  if (!statement || statement.shape) return { sql: root, shape: statement?.shape };
  const { kind, config } = statement;
  if (!hasEncrypted(config)) return { sql: root };
  if (kind === 'select') return planSelect(shared, config, Boolean(config.setOperators?.length));
  const { fields, shape } = withSubjects(shared.schema, resultOf(config), config);
  const build = kind === 'update' ? 'buildUpdateQuery' : 'buildDeleteQuery';
  return {
    sql: shared.dialect[build]({ ...config, returning: fields }),
    fields,
    shape,
    texts: new Map(),
  };
}

function planSelect(shared: Shared, config: Config, isUnion: boolean): Staged {
  const { fields, shape } = withSubjects(shared.schema, resultOf(config), config, isUnion);
  const setOperators = config.setOperators?.map((operator) => {
    const { sql } = planSelect(shared, operator.rightSelect.config, true);
    return { ...operator, rightSelect: override(operator.rightSelect, { getSQL: () => sql }) };
  });
  const sql = shared.dialect.buildSelectQuery({ ...config, fieldsFlat: fields, setOperators });
  // The guard judges what the caller selected.
  statements.set(sql, { kind: 'select', config });
  return { sql, fields, shape };
}
