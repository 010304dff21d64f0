import type { AuditEntry } from '../../cipher/audit/audit.entities';
import { SECOND } from '../../common/base/time';
import {
  parseSummary,
  type ChainPosition,
  positionOf,
  type ExportSummary,
  addToTally,
  type Tally,
} from './export-summary';

/** Consecutive lines that are consecutive entries of one chain. */
export interface Run extends ChainPosition {
  /** Of the lines before it. */
  before: Tally;
  first: AuditEntry;
  last: AuditEntry;
  prunings: AuditEntry[];
}

/** One of the exports that were joined into the file. */
export interface Part {
  runs: Run[];
  /** Missing in an export of the first release, and in a damaged one. */
  summary?: ExportSummary;
}

/** The shape of a file of exports, in memory that grows with its chains and not with its lines. */
export class ExportLayout {
  readonly runs: Run[] = [];
  private tally: Tally = { lines: 0, sum: 0 };

  add(entry: AuditEntry): void {
    let run = this.runs.at(-1);
    const continues = run?.last.chainId.equals(entry.chainId) && run.last.seq + 1 === entry.seq;
    // An export's entry is a run of its own, as the export may end there.
    if (!run || !continues || isExport(entry) || isExport(run.last))
      this.runs.push(
        (run = {
          ...positionOf(entry),
          before: this.tally,
          first: entry,
          last: entry,
          prunings: [],
        }),
      );
    run.last = entry;
    if (entry.operation === 'audit.prune' && entry.outcome === 'ok') run.prunings.push(entry);
    this.tally = addToTally(this.tally, entry);
  }

  parts(): Part[] {
    const { runs } = this;
    const startingAt = new Map(runs.map((run, at) => [run.before.lines, at]));
    const sealedFrom = (at: number) => {
      const { last, before } = runs[at] as Run;
      const summary = isExport(last) ? parseSummary(last.target) : undefined;
      const start = summary && startingAt.get(before.lines - summary.lines);
      if (start === undefined) return undefined;
      return ((runs[start] as Run).before.sum ^ before.sum) >>> 0 === summary?.sum
        ? { start, summary }
        : undefined;
    };
    const parts: Part[] = [];
    for (let end = runs.length - 1; end >= 0;) {
      const sealed = sealedFrom(end);
      let start = sealed?.start ?? end;
      while (
        !sealed &&
        start > 0 &&
        isBefore(runs[start - 1] as Run, runs[start] as Run) &&
        !sealedFrom(start - 1)
      )
        start -= 1;
      parts.unshift({ runs: runs.slice(start, end + 1), summary: sealed?.summary });
      end = start - 1;
    }
    return parts;
  }
}

/** Why a part without a fitting summary is not a whole export of the first release either. */
export function faultWithoutSummary({ runs }: Part): string | undefined {
  const [first, last] = [runs[0], runs.at(-1)] as [Run, Run];
  const lastLine = last.before.lines + last.last.seq - last.seq + 1;
  const jump = runs.find(
    (run, at) => run.chain === runs[at - 1]?.chain && run.seq > (runs[at - 1] as Run).last.seq + 1,
  );
  if (jump) return `lines are missing before line ${jump.before.lines + 1}`;
  const own = runs.findLast((run) => isExport(run.last));
  if (own === last && own.last.target !== null) return `lines are missing before line ${lastLine}`;
  // Those began with their own entry, so all else is older than that, or arrived while they ran.
  const ranUntil = (own?.last.occurredAt ?? 0) + 2 * SECOND + (lastLine - first.before.lines);
  const isWhole = own?.last.target === null && runs.every((run) => run.last.occurredAt <= ranUntil);
  return isWhole ? undefined : `its tail is cut off after line ${lastLine}`;
}

function isExport({ operation, outcome }: AuditEntry): boolean {
  return operation === 'audit.export' && outcome === 'ok';
}

function isBefore(one: Run, other: Run): boolean {
  return one.chain === other.chain ? one.last.seq < other.seq : one.chain < other.chain;
}
