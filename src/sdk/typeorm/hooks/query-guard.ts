import type { EntityMetadata, QueryBuilder } from 'typeorm';
import { isFirstWarning, UnencryptedWriteError, warn } from '../../core';
import type { Field } from '../model/field';
import { fieldsOf } from '../model/entity-model';
import { type Column, type Row, runnerOf, valueOf } from '../model/orm';
import { isOwnRunner } from '../rows/own-runner';

type Builder = QueryBuilder<Row>;

const STRING_LITERAL = /'(?:[^']|'')*'/g;
const CURE = 'search with fields.where(), and do the rest after loading';
const QUOTE = '["`]?';
const literally = (text: string) => text.replace(/\W/g, '\\$&');

const OWN_LABEL = '/* fieldkey */';
const OWN_CONDITION = /\/\* fieldkey \*\/ \S+/g;
const ownConditions = new WeakSet<object>();

/** Declares a condition on an old column to come from `fields.where()`, which outlives the move. */
export function ownCondition<Operator extends object>(operator: Operator): Operator {
  ownConditions.add(operator);
  return operator;
}

/** By the time that `checkQuery` sees such a condition it is SQL, so a comment has to mark it. */
export function labelOwnCondition(
  builder: Builder,
  proceed: (on?: Builder, others?: [string, object]) => unknown,
  path: string,
  value: object,
): unknown {
  return ownConditions.has(value) ? proceed(builder, [`${OWN_LABEL} ${path}`, value]) : proceed();
}

/** Runs as each builder, or one nested in it, writes its statement. */
export function checkQuery(builder: Builder, proceed: () => string): string {
  if (isOwnRunner(runnerOf(builder))) return proceed();
  const { aliases, mainAlias, queryType, valuesSet } = builder.expressionMap;
  if (queryType === 'update' && mainAlias?.hasMetadata)
    checkUpdate(mainAlias.metadata, valuesSet as Row);
  let expressions: string[] | undefined;
  for (const alias of queryType === 'insert' ? [] : aliases)
    for (const field of alias.hasMetadata ? fieldsOf(alias.metadata) : []) {
      expressions ??= expressionsOf(builder).map((text) =>
        text.replace(STRING_LITERAL, "''").replace(OWN_CONDITION, ''),
      );
      const { propertyName, databaseName } = field.column;
      const uses = expressions
        .filter((text) => text.includes(propertyName) || text.includes(databaseName))
        .filter((text) => useOf(field, alias.name, queryType === 'select').test(text));
      if (uses.length === 0) continue;
      if (field.isMoving) warnOfUses(field, uses);
      else
        throw new UnencryptedWriteError(
          `${field.label} is encrypted, so the database cannot compare, sort or compute with it; ${CURE}`,
        );
    }
  return proceed();
}

/** Raw rows pass no hook, so a sealed string would stand in for the value. */
export async function refuseRawRows(builder: Builder, proceed: () => Promise<unknown>) {
  const { aliases, selects } = builder.expressionMap;
  const isSelected = (name: string) => selects.some(({ selection }) => selection === name);
  for (const alias of aliases)
    for (const field of alias.hasMetadata ? fieldsOf(alias.metadata) : []) {
      const isInAll = field.column.isSelect && isSelected(alias.name);
      if (field.isSealed && (isInAll || isSelected(`${alias.name}.${field.property}`)))
        field.refuseQuery('raw rows', 'use getMany(), or select only other columns');
    }
  return proceed();
}

/** Once for each query, whatever its values. The SQL is left out, since it may hold some. */
function warnOfUses(field: Field, uses: string[]): void {
  const shapeOf = (text: string) => text.replace(/\d+/g, '').replace(/(:\w+|'')(, *\1)+/g, '$1');
  const fresh = uses.filter((text) => isFirstWarning(field, shapeOf(text)));
  if (fresh.length === 0) return;
  const keywords = fresh
    .join(' ')
    .toUpperCase()
    .match(/\b(I?LIKE|BETWEEN|(ORDER|GROUP) BY)\b/g);
  const hint = keywords ? ` (${[...new Set(keywords)].join(', ')})` : '';
  warn(
    'FIELDKEY_QUERY_ON_OLD_COLUMN',
    `A query${hint} compares, sorts or computes with ${field.label}, and will throw once from is removed; ${CURE}`,
  );
}

/** update() does not say which rows it will reach, and each needs a ciphertext of its own. */
function checkUpdate(entity: EntityMetadata, values: Row): void {
  const bound = fieldsOf(entity).flatMap((own) => [...own.columns, ...own.subjectColumns]);
  if (bound.length === 0) return;
  const isSet = (column: Column) =>
    valueOf(values, column) !== undefined ||
    values[column.propertyPath] !== undefined ||
    column.relationMetadata?.getEntityValue(values) !== undefined;
  const touched = [...entity.primaryColumns, ...bound].find(isSet);
  const isGuessed = fieldsOf(entity).some(
    (own) => own.owner.subjectFunction && own.subjectColumns.includes(touched as Column),
  );
  const hint = isGuessed
    ? '. A subject function may read it; a subject declared as { prefix, column } binds only that column'
    : '';
  if (touched)
    throw new UnencryptedWriteError(
      `update() cannot change ${entity.name}.${touched.propertyPath}, which encryption binds to its row; use save()${hint}`,
    );
}

/** Everything in a query but the columns that it merely loads. */
function expressionsOf(builder: Builder): string[] {
  const query = builder.expressionMap;
  const writer = builder as unknown as { createWhereClausesExpression(wheres: unknown): string };
  const isLoaded = ({ selection, aliasName }: (typeof query.selects)[number]) =>
    !aliasName && !query.subQuery && !query.selectDistinct && /^[^\s(]+$/.test(selection);
  const assigned = Object.values((query.valuesSet ?? {}) as Row);
  return [
    writer.createWhereClausesExpression(query.wheres),
    ...query.havings.map(({ condition }) => condition),
    ...query.joinAttributes.map(({ condition }) => condition ?? ''),
    ...query.selects.filter((own) => !isLoaded(own)).map(({ selection }) => selection),
    ...query.selectDistinctOn,
    ...query.groupBys.map((text) => `GROUP BY ${text}`),
    ...Object.keys(query.allOrderBys).map((text) => `ORDER BY ${text}`),
    ...assigned.map((value) => (typeof value === 'function' ? (value as () => string)() : '')),
  ];
}

/** Matches a use of the field, other than to count it or to ask whether it is null. */
function useOf({ column, isMoving }: Field, alias: string, needsAlias: boolean): RegExp {
  const prefix = `(?:${QUOTE}${literally(alias)}${QUOTE}\\.)`;
  const property = `${prefix}${needsAlias ? '' : '?'}${QUOTE}${literally(column.propertyPath)}`;
  // A ciphertext column is named as sum() and its like write it. An old one may be named anywhere.
  const argument = `${isMoving ? '' : '(?<=\\w\\()'}${prefix}?${QUOTE}${literally(column.databaseName)}`;
  const start = '(?<![\\w.:"`]|COUNT\\()';
  const end = `${QUOTE}(?![\\w."\`]|\\s+IS\\s+(?:NOT\\s+)?NULL)`;
  return new RegExp(`${start}(?:${property}|${argument})${end}`, 'i');
}
