import type { AuditEntry } from '../../cipher/audit/audit.entities';

// An export ends in its own entry of the trail, whose target sums up the lines before it. So a cut or
// thinned export shows, and still every line is an ordinary entry.

export interface ChainPosition {
  chain: string;
  seq: number;
}

/** Each line has its own MAC, so these need only tell whether all are there. */
export interface Tally {
  lines: number;
  sum: number;
}

export interface ExportSummary extends Tally {
  /** The newest erasure or pruning that `--from` left out. A restored store must have it. */
  after?: ChainPosition;
}

export function addToTally({ lines, sum }: Tally, { mac }: AuditEntry): Tally {
  // A damaged entry, which is exported too, may have no MAC.
  return { lines: lines + 1, sum: (sum ^ parseInt(mac.toString('hex', 0, 4), 16)) >>> 0 };
}

export function positionOf({ chainId, seq }: AuditEntry): ChainPosition {
  return { chain: chainId.toString('hex'), seq };
}

export function formatSummary({ lines, sum, after }: ExportSummary): string {
  return `${lines} lines, sum ${sum.toString(16)}${after ? `, after ${after.chain}:${after.seq}` : ''}`;
}

export function parseSummary(target: string | null): ExportSummary | undefined {
  const [, lines, sum, chain, seq] =
    /^(\d+) lines, sum (\w+)(?:, after (\w+):(\d+))?$/.exec(target ?? '') ?? [];
  if (sum === undefined) return undefined;
  return {
    lines: Number(lines),
    sum: parseInt(sum, 16),
    after: chain ? { chain, seq: Number(seq) } : undefined,
  };
}
