import { formatTime, MINUTE } from '../../common/base/time';
import { type ExportLayout, faultWithoutSummary, type Part, type Run } from './export-layout';
import { type ChainPosition, positionOf } from './export-summary';

type Knows = (position: ChainPosition) => Promise<boolean>;

/**
 * Why the file may lack an erasure made between the backup and its own end; undefined if it cannot.
 * `backupAt` is 0 where the time of the backup is not known.
 */
export async function findGap(
  layout: ExportLayout,
  storeHolds: Knows,
  backupAt: number,
): Promise<string | undefined> {
  const parts = layout.parts();
  const damage = parts.map((part) => !part.summary && faultWithoutSummary(part)).findLast(Boolean);
  if (damage) return damage;

  const byChain = new Map<string, Run[]>();
  for (const run of layout.runs) byChain.set(run.chain, [...(byChain.get(run.chain) ?? []), run]);
  const knows: Knows = async ({ chain, seq }) =>
    (byChain.get(chain) ?? []).some((run) => run.seq <= seq && seq <= run.last.seq) ||
    storeHolds({ chain, seq });
  for (const { chain, seq, before } of layout.runs)
    if (seq > 1 && !(await knows({ chain, seq: seq - 1 })))
      return `there is a gap after the backup: the entries before line ${before.lines + 1} are missing`;

  // A process that started and stopped within a gap leaves no broken chain.
  let coveredUntil = backupAt;
  const dated = parts.map((part) => ({ part, first: earliestRun(part).first }));
  for (const { part, first } of dated.sort((a, b) => a.first.occurredAt - b.first.occurredAt)) {
    // A backup's own entry is written just after it.
    const startsAt = first.occurredAt - (first.operation === 'backup' ? MINUTE : 0);
    const overlaps = startsAt <= coveredUntil || (await storeHolds(positionOf(first)));
    if (!overlaps && !(await joinsUp(part, coveredUntil, storeHolds, knows)))
      return `there is a gap after the backup: the entries before ${formatTime(first.occurredAt)} are missing`;
    for (const { last } of part.runs) coveredUntil = Math.max(coveredUntil, last.occurredAt);
  }
  return undefined;
}

async function joinsUp(
  { runs, summary }: Part,
  coveredUntil: number,
  storeHolds: Knows,
  knows: Knows,
): Promise<boolean> {
  for (const pruning of runs.flatMap((run) => run.prunings)) {
    const before = Date.parse(pruning.target?.replace('before ', '') ?? '');
    if (before > coveredUntil && !(await storeHolds(positionOf(pruning)))) return false;
  }
  if (summary) return !summary.after || knows(summary.after);
  // Without a summary, the best sign is a chain that goes on exactly where the store's ends.
  return runs.some((run, at) => run.seq > 1 && run.chain !== runs[at - 1]?.chain);
}

function earliestRun({ runs }: Part): Run {
  return runs.reduce((best, run) => (run.first.occurredAt < best.first.occurredAt ? run : best));
}
