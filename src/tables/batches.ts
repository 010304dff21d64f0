import { Problem } from '../common/base/errors';
import type { ImportReport } from './import-report';
import type { TableRow } from './source';

const BATCHES_AT_ONCE = 5;

interface Batching<Name extends string, Item> {
  /** Refuses a row by throwing a Problem. */
  check: (cells: Record<Name, string>, line: number) => Item;
  /** The fraction of a batch that an item fills. */
  shareOf: (item: Item) => number;
}

/**
 * The rows that `check` accepts, in batches; the others go into the report. No batch holds a `key`
 * twice, so a repeated row finds the first one in the database, as it would on a second run.
 */
export async function* checkedBatches<Name extends string, Item extends { key: string }>(
  rows: AsyncIterable<TableRow<Name>>,
  report: ImportReport,
  { check, shareOf }: Batching<Name, Item>,
): AsyncGenerator<Item[]> {
  let [batch, filled] = [new Map<string, Item>(), 0];
  for await (const row of rows) {
    const item = checked(row, report, check);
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

/**
 * Works on a few batches at once, so that one is prepared while the database commits another.
 * Results come in order, and a batch waits for those that share a key with it.
 */
export async function* pipelined<Item extends { key: string }, Result>(
  batches: AsyncIterable<Item[]>,
  work: (batch: Item[]) => Promise<Result>,
): AsyncGenerator<[Item[], Result]> {
  const running: { keys: Set<string>; done: Promise<[Item[], Result]> }[] = [];
  const finishOldest = () => running.splice(0, 1).map(({ done }) => done);
  try {
    for await (const batch of batches) {
      const isBlocked = () => running.some(({ keys }) => batch.some(({ key }) => keys.has(key)));
      while (running.length === BATCHES_AT_ONCE || isBlocked()) yield* finishOldest();
      const done = work(batch).then((result): [Item[], Result] => [batch, result]);
      // A failure is thrown when its turn comes.
      done.catch(() => undefined);
      running.push({ keys: new Set(batch.map(({ key }) => key)), done });
    }
    while (running.length > 0) yield* finishOldest();
  } finally {
    await Promise.allSettled(running.map(({ done }) => done));
  }
}

function checked<Name extends string, Item>(
  row: TableRow<Name>,
  report: ImportReport,
  check: Batching<Name, Item>['check'],
): Item | undefined {
  try {
    if ('cells' in row && row.warning) report.note(row.line, 'warning', row.warning);
    if ('cells' in row) return check(row.cells, row.line);
    report.note(row.line, row.isRequested ? 'warning' : 'refused', row.fault);
  } catch (error) {
    if (!(error instanceof Problem)) throw error;
    report.note(row.line, 'refused', error.detail);
  }
  return undefined;
}
