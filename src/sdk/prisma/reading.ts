import { type Cell, type Field, isObject, type Row } from '../core';
import { givenEntries, isGiven, listOf, mapObjects, unknownTo } from './arguments';
import { type Filters, hiddenField, refuseUses } from './filters';
import type { Extensions, Prisma } from './internals';
import type { PrismaModel } from './models';

/** What to do with the rows that a query returns. */
export interface Plan {
  fields: Field[];
  /** Selected only to open the fields. */
  added: string[];
  relations: Map<string, Plan>;
}

export const emptyPlan = (): Plan => ({ fields: [], added: [], relations: new Map() });

export const opensFields = ({ fields, relations }: Plan): boolean =>
  fields.length > 0 || [...relations.values()].some(opensFields);

/** The arguments that can only name fields, and what an error calls each. */
const USES: Record<string, string> = {
  orderBy: 'an order',
  distinct: 'distinct',
  by: 'a grouping',
  having: 'having',
  _count: 'an aggregate',
  _avg: 'an aggregate',
  _sum: 'an aggregate',
  _min: 'an aggregate',
  _max: 'an aggregate',
};
const SELECTIONS = ['select', 'include', 'omit'];
const HARMLESS = ['take', 'skip', 'limit', 'skipDuplicates', 'relationLoadStrategy'];

/** Rewrites the arguments that say which rows and fields a query is about. */
export class Reading {
  constructor(
    readonly filters: Filters,
    private readonly extensions: Extensions,
    private readonly globalOmit: Prisma['_globalOmit'],
  ) {}

  /** Changes `args`, which must be a copy. */
  async rows(model: PrismaModel, args: Row, isOneRow: boolean): Promise<void> {
    const { filters } = this;
    for (const [name, value] of givenEntries(args)) {
      if (name === 'cursor' || (name === 'where' && isOneRow))
        args[name] = await filters.unique(model, value);
      else if (name === 'where') args[name] = await filters.where(model, value);
      else if (Object.hasOwn(USES, name)) refuseUses(model, value, USES[name] as string);
      else if (!SELECTIONS.includes(name) && !HARMLESS.includes(name))
        throw unknownTo(model, `the argument ${name}`);
    }
  }

  /** Changes `args`, which must be a copy, so that every selected field can be opened. */
  async fields(model: PrismaModel, args: Row): Promise<Plan> {
    const plan = emptyPlan();
    for (const name of ['select', 'include'].filter((own) => own in args))
      args[name] = await mapObjects(args[name], (copy) => this.relations(model, copy, plan));
    if (!model.table) return plan;

    const select = isObject(args.select) && isGiven(args.select) ? args.select : undefined;
    const omit = { ...this.globalOmit?.[uncapitalize(model.name)], ...(args.omit as Row) };
    const isSet = (flags: Row, name: string) => !!flags[name] && isGiven(flags[name]);
    const isAsked = (name: string) => (select ? isSet(select, name) : !isSet(omit, name));
    // Prisma adds what a result extension needs, and hides it afterwards.
    const computed = Object.entries(this.extensions.getAllComputedFields(model.name) ?? {});
    const isSelected = (name: string) =>
      isAsked(name) || computed.some(([own, { needs }]) => isAsked(own) && needs.includes(name));

    const hidden = select && model.hidden.find(isAsked);
    if (hidden) throw hiddenField(model, hidden);
    plan.fields = model.table.fields.filter(({ property }) => isSelected(property));
    const needed = new Set(plan.fields.flatMap((field) => field.needed.map((c) => c.propertyPath)));
    plan.added = [...needed].filter((name) => !isSelected(name));
    if (select) for (const name of plan.added) select[name] = true;
    else {
      const flags = [...model.hidden, ...plan.added].map((name) => [name, !needed.has(name)]);
      args.omit = { ...(args.omit as Row), ...(Object.fromEntries(flags) as Row) };
    }
    return plan;
  }

  private async relations(model: PrismaModel, selection: Row, plan: Plan): Promise<Row> {
    for (const [name, value] of givenEntries(selection)) {
      const target = model.relations.get(name)?.target;
      if (name === '_count') selection[name] = await this.counts(model, value);
      else if (target && value !== false)
        selection[name] = await mapObjects(isObject(value) ? value : {}, async (args) => {
          await this.rows(target, args, false);
          plan.relations.set(name, await this.fields(target, args));
          return args;
        });
    }
    return selection;
  }

  private counts(model: PrismaModel, counts: unknown): Promise<unknown> {
    return mapObjects(counts, async (copy) => ({
      ...copy,
      select: await mapObjects(copy.select, async (select) => {
        for (const [name, { target }] of model.relations)
          if (name in select)
            select[name] = await mapObjects(select[name], async (args) => {
              await this.rows(target, args, false);
              return args;
            });
        return select;
      }),
    }));
  }
}

const uncapitalize = (name: string) => name.charAt(0).toLowerCase() + name.slice(1);

/** Calls `visit` for each row of a result, in all its relations. */
function eachRow(plan: Plan, result: unknown, visit: (plan: Plan, row: Row) => void): void {
  for (const row of listOf(result) as (Row | null | undefined)[]) {
    if (!row) continue;
    visit(plan, row);
    for (const [name, inner] of plan.relations) eachRow(inner, row[name], visit);
  }
}

export async function openResult(
  plan: Plan,
  result: unknown,
  open: (cells: Cell[]) => Promise<void>,
) {
  const cells: Cell[] = [];
  eachRow(plan, result, ({ fields }, row) => {
    for (const field of fields) cells.push({ field, row });
  });
  if (cells.length === 0) return;
  await open(cells);
  for (const { field, row } of cells) {
    // Prisma's types for them, where the core gives a Buffer or the day that another stack stored.
    const value = row[field.property];
    if (Buffer.isBuffer(value)) row[field.property] = new Uint8Array(value);
    else if (field.options.type === 'date' && typeof value === 'string')
      row[field.property] = new Date(value);
  }
  eachRow(plan, result, ({ added }, row) => added.forEach((name) => delete row[name]));
}
