import type { Column, Row } from './column';
import type { Model } from './model';
import type { AnyOptions } from './options';
import { callSubjectFunction, joinSubject, type SubjectFunction } from './subject';

/** How to find a subject's rows: by the id in one column, or by reading them all. */
export type Lookup = { column: Column; id: string } | 'scan';

/** How a row gives a field's subject: by its own id, by a declared column, or by a function. */
export class Owner {
  readonly prefix: string;
  /** The columns that the subject can depend on. */
  readonly columns: Column[];
  readonly subjectFunction?: SubjectFunction;
  /** The columns whose values follow the prefix. */
  private readonly idColumns: Column[];
  private readonly declaredColumn?: string;

  constructor(
    private readonly model: Model,
    label: string,
    defaultPrefix: string,
    subject: AnyOptions['subject'],
  ) {
    this.prefix = defaultPrefix;
    this.columns = this.idColumns = model.primaryColumns;
    if (typeof subject === 'function') {
      this.subjectFunction = subject;
      this.columns = model.columnsReadBy(subject);
    } else if (subject) {
      const column = model.ownerColumn(subject.column);
      if (!column) throw notAnOwner(model, label, subject.column);
      this.prefix = subject.prefix;
      this.declaredColumn = subject.column;
      this.columns = this.idColumns = [column];
    }
  }

  /** The subject, or what the row lacks for one. */
  find(row: Row, scope?: string): string | { lacks: string } {
    if (this.subjectFunction) {
      const result = callSubjectFunction(this.subjectFunction, row, scope);
      if ('lacks' in result) return result;
      if (result.subject !== null) return result.subject;
    }
    const ids: string[] = [];
    for (const column of this.idColumns) {
      const value = this.model.keyValueOf(row, column);
      const id = this.storedForm(column, value);
      if (id === undefined || (id === '' && this.declaredColumn) || Number.isNaN(value)) {
        const state = value === undefined ? 'is not set' : value === null ? 'is null' : 'is no id';
        return { lacks: `${this.declaredColumn ?? column.propertyPath}, which ${state}` };
      }
      ids.push(id);
    }
    return joinSubject(scope, this.prefix, ids);
  }

  /** The `30` of `patient/30`, if that is the form of its declared or default subject. */
  idIn(subject: string, scope?: string): string | undefined {
    const start = joinSubject(scope, this.prefix, ['']);
    return subject.startsWith(start) ? subject.slice(start.length) : undefined;
  }

  /** Undefined if no row can have this subject. */
  lookupFor(subject: string, scope?: string): Lookup | undefined {
    if (this.subjectFunction) return 'scan';
    const id = this.idIn(subject, scope);
    if (id === undefined) return undefined;
    const columns = this.idColumns as (Column & { transformer?: unknown })[];
    const parts = columns.length === 1 ? [id] : id.split('/');
    if (parts.length < columns.length) return undefined;
    if (parts.length > columns.length || columns[0]?.transformer) return 'scan';
    return { column: columns[0] as Column, id: parts[0] as string };
  }

  /** The database would give '007' back as 7, and a UUID with its usual dashes. */
  private storedForm(column: Column, value: unknown): string | undefined {
    const id = this.model.idText(column, value);
    if (id === undefined || typeof value !== 'string') return id;
    const kind = this.model.kindOf(column);
    if (kind === 'integer' && /^\s*[+-]?\d+\s*$/.test(id)) return String(BigInt(id));
    if (kind !== 'uuid' || id.length === 36) return id;
    return id.replace(/[{}-]/g, '').replace(/^(.{8})(.{4})(.{4})(.{4})(?=.{12}$)/, '$1-$2-$3-$4-');
  }
}

export function notAnOwner(model: Model, label: string, name: string): TypeError {
  return new TypeError(
    `The subject of ${label} names ${name}, which must be an unencrypted column of ${model.name}, or a relation with one join column`,
  );
}
