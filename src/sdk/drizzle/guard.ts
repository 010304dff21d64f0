import { type Field, type FieldIndex, UnencryptedWriteError } from '../core';
import { declarationOf } from './column';
import {
  type Column,
  type Config,
  drizzle,
  is,
  isSQLWrapper,
  override,
  type Sql,
  sql,
  type Subquery,
} from './orm';
import { isInReach, outOfReach } from './results';
import type { Schema } from './schema';
import {
  encryptedIn,
  resultOf,
  selectionOf,
  sourcesOf,
  type Statement,
  statements,
} from './statements';

/** A comparison with plaintext. `condition` is filled in once the service has hashed the values. */
export interface Search {
  field: Field;
  index: FieldIndex;
  values: unknown[];
  /** `values` is one placeholder that stands for the whole list. */
  isList: boolean;
  isNegated: boolean;
  column: Column;
  condition: Sql;
}

/** After these words a query's rows go on to another query, and are neither compared nor returned. */
const AS_SOURCE = /\b(from|join|lateral|as|union all)[\s(]*$/i;
const AS_TEST = /\bexists[\s(]*$/i;
const OPERATORS = new Map([
  ['=', { takesList: false, isNegated: false }],
  ['<>', { takesList: false, isNegated: true }],
  ['!=', { takesList: false, isNegated: true }],
  ['in', { takesList: true, isNegated: false }],
  ['not in', { takesList: true, isNegated: true }],
]);

export const textOf = (chunk: unknown) =>
  is(chunk, drizzle.StringChunk) ? chunk.value.join('') : undefined;

/** The parts of `eq()`, `inArray()`, `isNull()` and their like, or of the same written in `sql`. */
export function comparisonOf({ queryChunks }: Sql) {
  const [column, operator, ...operands] = queryChunks.filter((it) => textOf(it)?.trim() !== '');
  if (!is(column, drizzle.Column) || operands.length > 1) return undefined;
  return { column, operator: textOf(operator)?.trim().toLowerCase(), operands };
}

/** A value or a placeholder, as opposed to something that the database computes. */
export const isValue = (chunk: unknown) =>
  is(chunk, drizzle.Param) || is(chunk, drizzle.Placeholder) || !isSQLWrapper(chunk);

/**
 * Goes through one query's SQL in the order of its text. It turns equality into a search by blind
 * index, and refuses every other use of an encrypted column, so what it does not know fails closed.
 */
export class Guard {
  readonly searches: Search[] = [];
  /** The end of the text so far. */
  private before = '';
  private sources: unknown[] = [];

  constructor(private readonly schema: Schema) {}

  /** Gives the same object if nothing had to change. */
  query(root: Sql, statement = statements.get(root)): Sql {
    if (!statement) return this.expression(root);
    const { config } = statement;
    this.checkRows(config);
    const outer = this.sources;
    this.sources = [...sourcesOf(config), ...outer];
    const checked = this.expression(root);
    this.sources = outer;
    return checked;
  }

  private expression(node: Sql): Sql {
    const compared = this.comparison(node);
    if (compared) return compared;
    const chunks = this.chunks(node.queryChunks);
    return chunks === node.queryChunks ? node : override(node, { queryChunks: chunks });
  }

  private chunks(chunks: unknown[]): unknown[] {
    const checked = chunks.map((chunk) => this.chunk(chunk));
    return checked.every((chunk, at) => Object.is(chunk, chunks[at])) ? chunks : checked;
  }

  private chunk(chunk: unknown): unknown {
    if (chunk === undefined) return chunk;
    const text = textOf(chunk);
    if (text !== undefined) {
      this.before = (this.before + text).slice(-32);
      return chunk;
    }
    if (is(chunk, drizzle.SQL)) return this.nested(chunk);
    const checked = this.operand(chunk);
    this.before = '';
    return checked;
  }

  private operand(chunk: unknown): unknown {
    if (Array.isArray(chunk)) return this.chunks(chunk);
    if (declarationOf(chunk)) return this.oldColumn(chunk as Column);
    if (is(chunk, drizzle.Param))
      return declarationOf(chunk.encoder)
        ? new drizzle.Param(chunk.value, this.oldColumn(chunk.encoder as Column))
        : chunk;
    if (is(chunk, drizzle.Subquery)) return this.subquery(chunk);
    if (!isSQLWrapper(chunk) || is(chunk, drizzle.SQL.Aliased)) return chunk;
    if ([drizzle.Column, drizzle.Table, drizzle.View].some((type) => is<object>(chunk, type)))
      return chunk;
    // A builder, or something whose SQL is only itself, such as a name.
    const built = chunk.getSQL();
    if (built.queryChunks[0] === chunk) return chunk;
    if (!statements.has(built)) this.checkForeign(chunk);
    const checked = this.nested(built);
    return checked === built ? chunk : override(chunk, { getSQL: () => checked });
  }

  private nested(node: Sql): Sql {
    const statement = statements.get(node);
    if (statement) this.checkPlace(statement);
    return this.query(node, statement);
  }

  private subquery(subquery: Subquery): unknown {
    const { sql: inner, selectedFields, alias, isWith } = subquery._;
    const statement = statements.get(inner);
    if (statement) this.checkPlace(statement);
    else this.checkForeign(subquery);
    const checked = isWith ? inner : this.query(inner);
    return checked === inner ? subquery : new drizzle.Subquery(checked, selectedFields, alias);
  }

  /** A statement within another. */
  private checkPlace({ config, isLater, shape }: Statement): void {
    if (isLater)
      throw new UnencryptedWriteError(
        `${this.schema.get(config.table).labelFor(Object.keys(config.set ?? {}))} is encrypted, so this write cannot be part of another statement; run it by itself`,
      );
    if (AS_TEST.test(this.before)) return;
    if (shape)
      throw new UnencryptedWriteError(
        'A relational query with encrypted columns cannot be part of another statement; run it by itself',
      );
    const column = encryptedColumnsOf(config).find(Boolean);
    if (column && !AS_SOURCE.test(this.before))
      throw this.refusal(
        column,
        'a subquery can hand it only to from(), a join or with(); select the id or the blind index instead',
      );
  }

  /** Another dialect has built it, and has turned its columns into bare names. */
  private checkForeign(source: unknown): void {
    const column = encryptedIn(selectionOf(source));
    if (column && !AS_TEST.test(this.before))
      throw this.refusal(column, 'build the subquery that selects it with the wrapped database');
  }

  /** What a statement does with the encrypted columns that it selects. */
  private checkRows(config: Config): void {
    const own = encryptedColumnsOf(config);
    const first = own.find(Boolean);
    if (first && config.distinct === true)
      throw this.refusal(first, 'equal values differ as stored; use distinct on its blind index');
    for (const { type, isAll, rightSelect } of config.setOperators ?? []) {
      const other = encryptedColumnsOf(rightSelect.config);
      const isSame = (at: number) => declarationOf(own[at]) === declarationOf(other[at]);
      const column = [...own, ...other].find(Boolean);
      if (column && !(type === 'union' && isAll && own.every((_it, at) => isSame(at))))
        throw this.refusal(
          column,
          'only unionAll() can combine it, with the same column on each side; run the queries apart',
        );
    }
    const copied = config.select && encryptedIn(selectionOf(config.values));
    if (copied) throw this.refusal(copied, 'load the rows, and insert them with values()');
    for (const view of sourcesOf(config).filter((source) => is(source, drizzle.View))) {
      const computed = encryptedIn(selectionOf(view).filter((field) => !declarationOf(field)));
      if (computed) throw this.refusal(computed, 'a view can select it only as it is');
    }
  }

  private comparison(node: Sql): Sql | undefined {
    if (!node.queryChunks.some(declarationOf)) return undefined;
    const parts = comparisonOf(node);
    if (!parts || !declarationOf(parts.column)) return undefined;
    const { column, operator = '', operands } = parts;
    const { field } = this.schema.locate(column);
    if (operands.length === 0)
      return /^is (not )?null$/.test(operator)
        ? sql`${this.sibling(column, field.column.propertyPath)} ${sql.raw(operator)}`
        : undefined;

    const meaning = OPERATORS.get(operator);
    const [operand] = operands;
    const isArray = Boolean(meaning?.takesList) && Array.isArray(operand);
    const values = isArray ? (operand as unknown[]) : [operand];
    if (!meaning || !values.every(isValue)) return undefined;
    const named = declarationOf(column)?.index ?? '';
    const index = field.indexes.find(({ name }) => name === named);
    if (!index) {
      if (field.isMoving) return undefined;
      throw this.refusal(column, 'it has no blind index to compare; give it the option blindIndex');
    }
    this.sibling(column, (field.isMoving ? field.column : index.column).propertyPath);
    const condition = sql``;
    const isList = meaning.takesList && !isArray;
    const { isNegated } = meaning;
    this.searches.push({ field, index, values, isList, isNegated, column, condition });
    this.before = '';
    return condition;
  }

  /** Any other use throws, except during a move: then it warns, and reads the old column. */
  private oldColumn(column: Column): Column {
    const { field } = this.schema.locate(column);
    field.refuseQuery('an order, a range, a group or an expression');
    return this.sibling(column, field.column.propertyPath);
  }

  private sibling(column: Column, property: string): Column {
    const { table, field } = this.schema.locate(column);
    const sibling = table.column(property, column.table);
    if (!isInReach(sibling, column, this.sources)) throw outOfReach(field, property);
    return sibling;
  }

  private refusal(column: Column, cure: string): UnencryptedWriteError {
    return new UnencryptedWriteError(`${declarationOf(column)?.label} is encrypted: ${cure}`);
  }
}

/** By position in the result. */
function encryptedColumnsOf(config: Config): (Column | undefined)[] {
  return resultOf(config).map(({ field }) =>
    declarationOf(field) ? (field as Column) : undefined,
  );
}
