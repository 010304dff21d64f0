import { randomUUID } from 'node:crypto';
import { type Field, type Row, UnencryptedWriteError } from '../core';
import { listOf } from './arguments';
import type { PrismaModel } from './models';
import type { Session } from './session';
import type { WrittenRow } from './writing';

interface Waiting {
  row: WrittenRow;
  fields: Field[];
  found?: Row;
}

/**
 * The rows whose subject only the statement decides, as with a generated id or a nested update.
 * It stores a marker in the place of each value. By these we find the rows, and seal their values
 * before the transaction ends.
 */
export class Deferred {
  private readonly prefix = `pending:${randomUUID()}:`;
  private readonly byMarker = new Map<string, Waiting>();

  get isEmpty(): boolean {
    return this.byMarker.size === 0;
  }

  /** Replaces the empty values that the core has put into the row's data. */
  mark(row: WrittenRow): void {
    const marker = this.prefix + this.byMarker.size;
    const fields = [...row.model.fields.values()].filter((own) => row.data[columnOf(own)] === '');
    for (const field of fields) row.data[columnOf(field)] = marker;
    if (fields.length > 0) this.byMarker.set(marker, { row, fields });
  }

  /** Makes the statement return the marked rows, along the relations through which it wrote them. */
  select(model: PrismaModel, waiting = [...this.byMarker.values()], depth = 0): Row {
    const here = waiting.some(({ row }) => row.path.length === depth);
    const select = here ? selectNeeded(model) : {};
    for (const [name, relation] of model.relations) {
      const below = waiting.filter(({ row }) => row.path[depth] === name);
      if (below.length === 0) continue;
      const isLast = relation.isList && below.every(({ row }) => row.path.length === depth + 1);
      select[name] = {
        select: this.select(relation.target, below, depth + 1),
        ...(isLast && { where: this.isMarked(relation.target) }),
      };
    }
    return select;
  }

  /** Gives each marked row as it was stored. One in a branch that did not run is missing. */
  async find(session: Session, model: PrismaModel, result: unknown, unlinks: boolean) {
    this.collect(model, result);
    const all = [...this.byMarker.values()];
    // The statement itself may have taken a row out of the relation. This reads the whole table.
    const lost = all.filter(({ row, found }) => !found && (unlinks || !row.isOptional));
    for (const own of new Set(lost.map(({ row }) => row.model))) {
      const args = { where: this.isMarked(own), select: selectNeeded(own) };
      this.collect(own, await session.request(own.name, 'findMany', args));
    }
    return new Map(all.map(({ row, found }) => [row, found]));
  }

  private collect(model: PrismaModel, result: unknown): void {
    for (const found of listOf(result) as (Row | null | undefined)[]) {
      if (!found) continue;
      for (const field of model.fields.values()) {
        const marker = found[columnOf(field)] as string;
        const waiting = this.byMarker.get(marker);
        if (!waiting) continue;
        waiting.found = found;
        const overwritten = waiting.fields.find((own) => found[columnOf(own)] !== marker);
        if (overwritten)
          throw new UnencryptedWriteError(
            `This statement writes ${overwritten.label} of one row twice; make it two statements`,
          );
      }
      for (const [name, { target }] of model.relations) this.collect(target, found[name]);
    }
  }

  private isMarked({ fields }: PrismaModel): Row {
    const filter = { startsWith: this.prefix };
    return { OR: [...fields.values()].map((field) => ({ [columnOf(field)]: filter })) };
  }
}

const columnOf = ({ cipherText }: Field) => cipherText.propertyPath;

const selectNeeded = ({ table }: PrismaModel): Row =>
  Object.fromEntries((table?.needed ?? []).map(({ propertyPath }) => [propertyPath, true]));
