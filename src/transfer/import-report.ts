import { Problem } from '../platform/errors';
import type { TableRow } from './table-reader';

export interface Finding {
  line: number;
  kind: 'refused' | 'conflict' | 'warning';
  /** Never holds a value of the row. */
  cause: string;
}

const MAX_FINDINGS_KEPT = 1000;

export class ImportReport {
  readonly counts = { imported: 0, skipped: 0, refused: 0, conflicts: 0, warnings: 0 };
  /** The first ones; `onFinding` hears of all. */
  readonly findings: Finding[] = [];

  constructor(private readonly onFinding: (finding: Finding) => void) {}

  note(line: number, kind: Finding['kind'], cause: string): void {
    this.counts[
      ({ refused: 'refused', conflict: 'conflicts', warning: 'warnings' } as const)[kind]
    ] += 1;
    if (this.findings.length < MAX_FINDINGS_KEPT) this.findings.push({ line, kind, cause });
    this.onFinding({ line, kind, cause });
  }

  /**
   * The rows that `check` accepts, in batches; the others are noted. No batch holds a `key` twice,
   * so a repeated row meets its twin in the database, like one of an earlier run.
   */
  async *batches<Name extends string, Item extends { key: string }>(
    rows: AsyncIterable<TableRow<Name>>,
    check: (cells: Record<Name, string>, line: number) => Item,
    /** The share of a batch that an item fills. */
    shareOf: (item: Item) => number,
  ): AsyncGenerator<Item[]> {
    let [batch, filled] = [new Map<string, Item>(), 0];
    for await (const row of rows) {
      const item = this.checked(row, check);
      if (!item) continue;
      if (filled >= 1 || batch.has(item.key)) {
        yield [...batch.values()];
        [batch, filled] = [new Map<string, Item>(), 0];
      }
      batch.set(item.key, item);
      filled += shareOf(item);
    }
    if (batch.size > 0) yield [...batch.values()];
  }

  private checked<Name extends string, Item>(
    row: TableRow<Name>,
    check: (cells: Record<Name, string>, line: number) => Item,
  ): Item | undefined {
    try {
      if ('cells' in row) return check(row.cells, row.line);
      this.note(row.line, 'refused', row.fault);
    } catch (error) {
      if (!(error instanceof Problem)) throw error;
      this.note(row.line, 'refused', error.detail);
    }
    return undefined;
  }
}
